import numpy as np
import pytest

from ensembles.experiment.loading import read_experiment
from ensembles.model.numeric import NumpyFunction
from ensembles.model.rounding import accurate_when_rare
from ensembles.runner.plan import make_plan


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("1 - exp(-3*x)", 3),
        ("log(1 + 2*x)", 2),
        ("1 - (1 + x/2)^(-0.4)", 0.2),
        ("1 - 1/(1 + 5*x)", 5),
    ],
)
def test_the_same_function_keeps_its_digits_near_zero(text, slope):
    experiment = {"drift": {"x": text}, "initial": {"x": 1}, "run": {"t_end": 1, "dt": 0.1}}
    model = make_plan(read_experiment(experiment)).system.skeleton
    both = NumpyFunction([model.drift[0], accurate_when_rare(model.drift[0], model.state)])
    usual, rare = both({model.state[0]: np.array([0.7, 1e-60])})
    assert usual[1] == pytest.approx(usual[0], rel=1e-13)
    assert rare[1] / 1e-60 == pytest.approx(slope, rel=1e-13)
