import numpy as np
import pytest
import sympy as sp

from ensembles.experiment.loading import read_experiment
from ensembles.model.numeric import NumpyFunction
from ensembles.runner.plan import make_plan
from tests.helpers import run_bare


@pytest.mark.parametrize(
    ("text", "slope"),
    [
        ("1 - exp(-3*x)", 3),
        ("log(1 + 2*x)", 2),
        ("1 - (1 + x/2)^(-0.4)", 0.2),
        ("1 - 1/(1 + 5*x)", 5),
        ("1 - (1 - 0.25)^x", -np.log(0.75)),
        ("1 - 2^(-3*x)", 3 * np.log(2)),
        ("1 - (1 - 0.5*x)^4", 2),
    ],
)
def test_the_same_function_keeps_its_digits_near_zero(text, slope):
    experiment = {"drift": {"x": text}, "initial": {"x": 1}, "run": {"t_end": 1, "dt": 0.1}}
    model = make_plan(read_experiment(experiment)).system.skeleton
    usual, rare = NumpyFunction(model.drift)({model.state[0]: np.array([0.7, 1e-60])})[:, 0]
    assert usual == pytest.approx(float(sp.sympify(text).subs("x", 0.7)), rel=1e-13)
    assert rare / 1e-60 == pytest.approx(slope, rel=1e-13)


@pytest.mark.parametrize(
    ("eaten", "scheme", "least", "averages"),
    [
        ("(1 - exp(-2*n))", "rk4", 6.5e-77, [0.2360, 0.5281]),
        ("0.99*tanh(1.48*n)", "adaptive", 1.5e-53, [0.3210, 0.7927]),
    ],
)
def test_prey_recover_from_deep_troughs(eaten, scheme, least, averages):
    """The answers are SciPy's, in logarithms."""
    experiment = {
        "drift": {"n": f"n*(1 - n/8) - {eaten}*p", "p": f"{eaten}*p - 0.1*p"},
        "initial": {"n": 0.5, "p": 0.5},
        "run": {"paths": 1, "t_end": 400, "dt": 0.01, "scheme": scheme},
    }
    ds = run_bare(experiment)
    np.testing.assert_allclose(ds.time_average[0], averages, atol=1e-4)
    np.testing.assert_allclose(ds.minimum[0, 0], least, rtol=0.02)
