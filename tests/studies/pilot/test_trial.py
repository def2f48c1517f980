import pytest

from ensembles.experiment.loading import read_experiment
from ensembles.runner.plan import make_plan
from ensembles.runner.threads import Threads
from ensembles.studies.pilot.trial import LIFETIME, MEAN, trial_of
from tests.helpers import gbm


@pytest.mark.parametrize(("scheme", "orders"), [("log_weak2", [2, 1]), ("weak2", [1, 1])])
def test_a_bridge_through_changing_noise_is_of_order_one(scheme, orders):
    experiment = gbm(0, 0.2, t_end=2, dt=0.1, scheme=scheme) | {
        "observe": {"mass": "2*x"},
        "persistence": {"threshold": {"x": 0.8, "mass": 1.6}},
    }
    plan = make_plan(read_experiment(experiment))
    trial = trial_of(plan.variants[0].setup, plan.constants, 128, Threads(1))
    assert trial.orders[LIFETIME, 0, 1:].tolist() == orders
    assert (trial.orders[MEAN] == 2).all()
