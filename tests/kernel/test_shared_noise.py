import numpy as np
import pytest

from ensembles.experiment.loading import read_experiment
from ensembles.kernel import shared_noise
from ensembles.kernel.shared_noise import period_of
from ensembles.runner.plan import make_plan
from ensembles.runner.simulation import begin
from tests.helpers import SMALL, changed

SWEPT = changed(SMALL, sweep={"sigma2": list(np.linspace(0.1, 0.9, 9))}, run={"t_end": 30})
FLOODED = changed(SWEPT, jumps={"flood": {"rate": "sigma2", "set": {"x": "x*uniform(0.5, 1)"}}})


@pytest.mark.parametrize(
    ("experiment", "paths", "halved", "period"),
    [
        (SWEPT, 32, False, 32),
        (SWEPT, 10, True, 80),
        (SWEPT, 4, False, 16),
        (FLOODED, 24, False, 48),
    ],
)
def test_sharing_changes_no_bit_even_across_a_pause(experiment, paths, halved, period, monkeypatch):
    plan = make_plan(read_experiment(experiment))
    engine = (setup := plan.variants[0].setup).engine
    start = begin(setup, plan.constants, range(paths), halved=halved)
    assert period_of(start.words, 300, 2, 16) == period
    shared = engine.advance(engine.advance(start, 101))
    monkeypatch.setattr(shared_noise, "_MOST_NORMALS", 0)
    alone = engine.advance(start)
    assert len(np.unique(alone.values[:, 0])) > len(alone) / 2
    np.testing.assert_array_equal(shared.words, alone.words)
    np.testing.assert_array_equal(shared.values, alone.values)
    np.testing.assert_equal(engine.results(shared), engine.results(alone))


def test_generators_that_repeat_only_in_part_are_not_shared():
    words = np.tile(np.arange(64, dtype=np.uint64).reshape(16, 4), (3, 1))
    assert period_of(words, 10, 1, 16) == 16
    words[-1, 3] += 1
    assert period_of(words, 10, 1, 16) == 48
