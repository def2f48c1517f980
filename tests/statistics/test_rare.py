import numpy as np
import pytest

from ensembles.experiment.loading import read_experiment
from ensembles.runner.plan import make_plan
from ensembles.statistics.rare import RISK, RareEstimates
from ensembles.statistics.replicates import Replicates
from tests.helpers import gbm


@pytest.mark.parametrize(
    ("largest", "founders", "failed", "reason"),
    [
        (1.2, 10, 0, None),
        (50, 10, 0, "the replicates disagree"),
        (1.2, 1, 0, "descend from only about"),
        (1.2, 10, 1, "the paths that fail outweigh it"),
    ],
)
def test_doubtful_replicates_give_a_reason_and_no_number(largest, founders, failed, reason):
    experiment = gbm(1, 0.1, t_end=1, dt=0.1) | {"initial": {"x": {"uniform": [1, 2]}}}
    setup = make_plan(read_experiment(experiment)).variants[0].setup
    found = Replicates.within(np.zeros((1, 20, Replicates.width(1))), 1)
    found.risk[:], found.founders[:], found.failed[:] = 1e-9, founders, failed * 1e-9
    found.risk[0, 0] *= largest
    estimates = RareEstimates(found, setup, 40_000)
    estimates.add_risks()
    assert ((RISK, 0) in estimates.estimates) == (reason is None)
    assert reason is None or reason in estimates.reasons["rare risk for x"]
