"""A slice of `make validate`."""

import numpy as np
import pytest

from tests.helpers import changed, errors_off, estimate, run_bare
from validation import advice, stability


@pytest.mark.parametrize("family", stability.FAMILIES)
def test_exponents_hold_at_any_stiffness_and_in_any_units(family):
    for number in range(2):
        counts = stability.check(family, number)
        assert counts["wrong"] == counts["missed"] == counts["changed"] == 0
        stack, truth = family(np.random.default_rng(number))
        found, _ = stability.judged(stack, number)
        assert abs(found[0] - truth) < np.ptp(found) + 1e-7 < 0.05


def test_more_variables_than_exact_steps_allow():
    pair, truth = stability.coupled_pair(np.random.default_rng(11))
    chain = np.diag(-np.arange(4.0) * 30) + np.eye(4, k=1) * 5 + np.eye(4, k=-1)
    stack = np.array([np.kron(matrix, np.eye(4)) for matrix in pair])
    stack[0] += np.kron(np.eye(2), chain)
    found, _ = stability.judged(stack, 0)
    assert errors_off(found, truth + np.linalg.eigvals(chain).real.max()) < 4
    assert errors_off(found, truth) > 4


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_stiff_infection(unit):
    experiment = {
        "drift": {
            "T": "1e4 - 0.01*T - 2.4e-8*T*V",
            "I": "2.4e-8*u*T*V - I",
            "V": "3000*I/u - 23*V",
        },
        "noise": {"kind": "equilibrium", "intensity": 0.01, "correlation": 1},
        "initial": {name: f"eq({name})" for name in "TIV"},
        "run": {"paths": 1, "t_end": 1, "dt": 0.005},
    }
    ds = run_bare(changed(experiment, parameters={"u": unit}), "stability")
    np.testing.assert_allclose(estimate(ds, "lyapunov_exponent"), -0.015276, atol=1e-6)


def test_biased_runs_get_a_warning():
    counts = [advice.check(advice.relaxation, number) for number in range(8)]
    assert sum(c["biased"] for c in counts) > 0
    assert sum(c["missed"] for c in counts) == 0
