import numpy as np
import pytest

import ensembles
from tests.helpers import changed, estimate, run_bare

SIRS = {
    "drift": {"S": "-b*S*I/N + w*R", "I": "b*S*I/N - g*I", "R": "g*I - w*R"},
    "parameters": {"N": 1000, "w": 0.01, "g": 0.2, "b": 1},
    "initial": {"S": "N - I", "I": {"uniform": [1, 5]}, "R": 0},
    "run": {"t_end": 10, "dt": 0.1, "paths": 4},
}
SIS = {
    "drift": {"S": "-b*S*I + g*I", "I": "b*S*I - g*I"},
    "parameters": {"b": 0.1, "g": 0.3},
    "noise": {"kind": "parameter", "intensity": {"b": 0.4}},
    "initial": {"S": 1.9, "I": 0.1},
    "run": {"t_end": 10, "dt": 0.01, "paths": 4},
}


@pytest.mark.parametrize("total", [1e-3, 1000, 1e9])
def test_equilibria_and_bifurcations_are_on_the_starts_total(total):
    analysis = ensembles.analyze(changed(SIRS, parameters={"N": total}), "b=0.05:3")
    np.testing.assert_allclose(analysis.state / total, [[1, 0, 0], [0.2, 0.8 / 21, 16 / 21]])
    assert analysis["kind"].values.tolist() == ["saddle", "sink"]
    np.testing.assert_allclose(analysis.eigenvalues[0], [0.8, -0.01])
    assert analysis.bifurcation_kind.values.tolist() == ["transcritical"]
    np.testing.assert_allclose(analysis.bifurcation_value, 0.2, rtol=1e-6)


def test_weights_may_be_parameters():
    drift = {"n": "-n*p/c + m*p/c", "p": "n*p - m*p"}
    experiment = {"drift": drift, "parameters": {"c": 0.5, "m": 1}, "initial": {"n": 3, "p": 1}}
    np.testing.assert_allclose(ensembles.analyze(experiment).state, [[5, 0], [1, 2]])


def test_noise_that_keeps_the_total_leaves_no_neutral_mode():
    ds = run_bare(SIS, "stability")
    rate, variance = 0.1 * 2 - 0.3, (0.4 * 2) ** 2
    assert estimate(ds, "ms_rate_exact")[0] == pytest.approx(2 * rate + variance)
    assert estimate(ds, "lyapunov_exponent")[0] == pytest.approx(rate - variance / 2)
    expected = 2 * 0.1**2 * np.exp((2 * rate + variance) * ds["time"])
    np.testing.assert_allclose(ds.mean_square_linear, expected)


def test_the_linear_noise_variance_of_a_closed_epidemic():
    events = {
        "infection": {"rate": "2*S*I/1000", "change": {"S": -1, "I": 1}},
        "recovery": {"rate": "I", "change": {"S": 1, "I": -1}},
    }
    experiment = {
        "events": events,
        "noise": {"kind": "demographic"},
        "initial": {"S": 900, "I": 100},
    }
    covariance = ensembles.analyze(experiment).linear_noise_covariance
    np.testing.assert_allclose(covariance, 500 * np.array([[1, -1], [-1, 1]]))


def test_a_total_that_the_start_leaves_open_is_said_to_be():
    analysis = ensembles.analyze(changed(SIRS, initial={"S": 999}))
    assert "the start does not fix" in analysis.attrs["notes"]
    assert "continuum" in analysis["kind"].values
