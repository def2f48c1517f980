"""Orders of convergence, through the real kernel, against exact solutions on the same path."""

import numpy as np
import pytest

from ensembles.schemes.choice import SCHEMES
from tests.helpers import brownian, gbm, run_bare

STEPS = [2**k for k in range(5, 10)]
PATHS, SEED, RHO = 2000, 1, 0.6


def custom(drift, start, *sources, **noise):
    table = {f"W{k}": {"x": source} for k, source in enumerate(sources)}
    return {
        "drift": {"x": drift},
        "initial": {"x": start},
        "noise": {"kind": "custom", "sources": table, **noise},
    }


# The experiment, its number of Wiener processes, and X(1) from W(1).
PROBLEMS = {
    "multiplicative": (gbm(0.5, 0.8), 1, lambda w: np.exp(0.5 - 0.32 + 0.8 * w[0])),
    "nonlinear": (
        custom("-(0.3 + 0.25*x)*(1 - x^2)", 0.2, "0.5*(1 - x^2)"),
        1,
        lambda w: np.tanh(-0.3 + 0.5 * w[0] + np.arctanh(0.2)),
    ),
    "nonlinear, positive": (
        custom("-(0.3 + 0.25*(x - 1))*x*(2 - x)", 1.2, "0.5*x*(2 - x)"),
        1,
        lambda w: 1 + np.tanh(-0.3 + 0.5 * w[0] + np.arctanh(0.2)),
    ),
    "commuting": (
        custom("0.5*x", 1, "0.4*x", "0.7*x"),
        2,
        lambda w: np.exp(0.5 - 0.325 + 0.4 * w[0] + 0.7 * w[1]),
    ),
    "correlated": (
        custom("0.5*x", 1, "0.4*x", "0.5*x", correlation=RHO),
        2,
        lambda w: np.exp(
            0.5 - (0.41 + 0.4 * RHO) / 2 + 0.4 * w[0] + 0.5 * (RHO * w[0] + 0.8 * w[1])
        ),
    ),
    "stratonovich": (
        custom("0.2*x", 1, "0.8*x", calculus="stratonovich"),
        1,
        lambda w: np.exp(0.2 + 0.8 * w[0]),
    ),
    "additive, in time": (
        {
            "drift": {"x": "cos(t)"},
            "initial": {"x": 0},
            "noise": {"kind": "additive", "intensity": 0.5},
        },
        1,
        lambda w: np.sin(1) + 0.5 * w[0],
    ),
    "demographic": (
        {
            "drift": {"x": "0.25"},
            "initial": {"x": 16},
            "noise": {"kind": "demographic", "intensity": 1},
        },
        1,
        lambda w: (4 + w[0] / 2) ** 2,
    ),
}
EXACT = float("inf")
ORDERS = [
    ("euler_maruyama", "multiplicative", 0.5),
    ("euler_maruyama", "nonlinear", 0.5),
    ("euler_maruyama", "commuting", 0.5),
    ("euler_maruyama", "correlated", 0.5),
    ("euler_maruyama", "stratonovich", 0.5),
    ("euler_maruyama", "demographic", 0.5),
    ("euler_maruyama", "additive, in time", 1),
    ("milstein", "multiplicative", 1),
    ("milstein", "nonlinear", 1),
    ("milstein", "commuting", 1),
    ("milstein", "correlated", 1),
    ("milstein", "stratonovich", 1),
    ("milstein", "demographic", EXACT),
    ("log_euler", "nonlinear, positive", 0.5),
    ("log_euler", "correlated", EXACT),
    ("log_milstein", "nonlinear, positive", 1),
    ("log_milstein", "multiplicative", EXACT),
]


def errors(scheme, experiment, sources, solution, steps=STEPS, paths=PATHS):
    """By (step size, path)."""
    run = {
        "scheme": scheme,
        "paths": paths,
        "t_end": 1,
        "save_every": 1,
        "seed": SEED,
        "at_zero": "allow",
    }
    final = run_bare(
        experiment | {"run": run, "sweep": {"dt": [1 / n for n in steps]}}
    ).final.values[..., 0]
    return final - [solution(brownian(SEED, paths, sources, n, 1 / n)) for n in steps]


def slope(steps, sizes):
    return -np.polyfit(np.log(steps), np.log(sizes), 1)[0]


@pytest.mark.parametrize(("scheme", "problem", "order"), ORDERS)
def test_strong_order(scheme, problem, order):
    sizes = abs(errors(scheme, *PROBLEMS[problem])).mean(axis=1)
    assert order >= SCHEMES[scheme].strong_order
    if order == EXACT:
        assert sizes.max() < 1e-12
    else:
        assert slope(STEPS, sizes) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", ["euler_maruyama", "milstein"])
def test_weak_order_is_one(scheme):
    steps = STEPS[:4]
    gaps = errors(scheme, gbm(1, 0.5), 1, lambda w: np.exp(0.875 + 0.5 * w[0]), steps, 50_000)
    # The noise in each bias is too small to move the slope by its tolerance.
    assert (gaps.std(axis=1) / np.sqrt(50_000) < 0.05 * abs(gaps.mean(axis=1))).all()
    assert slope(steps, abs(gaps.mean(axis=1))) == pytest.approx(1, abs=0.1)


def test_rk4_has_order_four_with_time_in_the_drift():
    steps, experiment = [8, 16, 32, 64], {"drift": {"x": "2*t*x*(1 - x)"}, "initial": {"x": 0.1}}
    gaps = errors("rk4", experiment, 1, lambda w: np.full(1, 1 / (1 + 9 / np.e)), steps, 1)
    assert slope(steps, abs(gaps[:, 0])) == pytest.approx(4, abs=0.1)
