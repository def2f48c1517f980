import numpy as np
import pytest
from scipy import integrate
from scipy.linalg import expm

import ensembles
from tests.helpers import changed, errors_off, estimate, run_bare

SEASONS = {"kind": "switching", "values": [0.4, -1], "rates": [[0, 1], [2, 0]]}
DECLINE = {
    "drift": {"n": "n*(r - n)"},
    "noise": {"kind": "multiplicative", "intensity": 0.2},
    "equilibrium": {"near": {"n": 0}},
    "initial": {"n": 1},
    "run": {"t_end": 1, "dt": 0.1, "paths": 4},
}
STEADY = {"parameters": {"r": 0.1}}


def loss(factor, **timing):
    return STEADY | {"jumps": {"loss": timing | {"set": {"n": f"n*{factor}"}}}}


@pytest.mark.parametrize(
    ("tables", "rate", "exponent"),
    [
        (
            {"environment": {"r": SEASONS}},
            np.linalg.eigvals([[0.8 - 1, 1], [2, -2 - 2]]).max() + 0.04,
            -1 / 15 - 0.02,
        ),
        (
            # The few paths that are still in the first regime carry the mean square.
            {
                "environment": {"r": SEASONS | {"rates": [[0, 0.1], [0, 0]]}},
                "initial": {"n": 1, "r": 0.4},
            },
            0.74,
            -1.02,
        ),
        (loss(0.5, rate=0.4), 0.24 - 0.4 * 0.75, 0.08 + 0.4 * np.log(0.5)),
        (loss(0.5, every=7), 0.24 + np.log(0.25) / 7, 0.08 + np.log(0.5) / 7),
        (loss("uniform(0, 1)", rate=0.3), 0.24 - 0.2, 0.08 - 0.3),
        (loss("lognormal(-1, 0.7)", rate=0.3), 0.24 + 0.3 * np.expm1(-2 + 0.98), 0.08 - 0.3),
    ],
)
def test_one_species_near_extinction(tables, rate, exponent):
    dataset = run_bare(DECLINE | tables, "stability")
    assert estimate(dataset, "ms_rate_exact")[0] == pytest.approx(rate, rel=1e-9)
    _, low, high = estimate(dataset, "lyapunov_exponent")
    assert low <= exponent <= high < low + 1e-3
    assert dataset.stability_verdict == (
        "mean-square stable" if rate < 0 else "almost surely stable but not in mean square"
    )
    assert ensembles.analyze(DECLINE | tables).ms_rate[0] == pytest.approx(rate, rel=1e-9)


def test_the_rate_of_a_coupled_pair_is_that_of_its_simulated_second_moment():
    experiment = {
        "drift": {"x": "s*x + y", "y": "0.8*x - y"},
        "environment": {"s": SEASONS | {"rates": [[0, 3], [5, 0]]}},
        "jumps": {"mixing": {"rate": "1 + s", "set": {"x": "0.8*y", "y": "0.7*x"}}},
        "initial": {"x": 1, "y": 1},
        "run": {"t_end": 5, "dt": 0.05, "paths": 20_000, "save_every": 2.5},
    }
    dataset = run_bare(experiment, "stability")
    squares = (dataset.trajectory.values[:, 1:, :2] ** 2).sum(axis=2)
    shares = squares / squares.mean(axis=0)
    simulated = np.log(squares[:, 1].mean() / squares[:, 0].mean()) / 2.5
    error = np.diff(shares).std() / len(shares) ** 0.5 / 2.5
    rate = estimate(dataset, "ms_rate_exact")[0]
    averaged = 2 * np.linalg.eigvals([[-0.125, 1], [0.8, -1]]).max()
    assert abs(simulated - rate) < 4 * error < abs(simulated - averaged)
    assert dataset.stability_verdict == "not mean-square stable"


def test_a_map_with_regimes_and_draws():
    experiment = {
        "map": {"n": "n*uniform(0.5, 1.5)*exp(s - n)"},
        "environment": {"s": SEASONS},
        "equilibrium": {"near": {"n": 0}},
        "initial": {"n": 1},
        "run": {"t_end": 2, "paths": 4},
    }
    dataset = run_bare(experiment, "stability")
    step = np.diag(np.exp([0.8, -2]) * 13 / 12) @ expm(np.array([[-1.0, 1], [2, -2]]))
    assert estimate(dataset, "ms_rate_exact")[0] == pytest.approx(
        np.log(max(np.linalg.eigvals(step)))
    )
    exponent = integrate.quad(np.log, 0.5, 1.5)[0] - 1 / 15
    assert errors_off(estimate(dataset, "lyapunov_exponent"), exponent) < 2


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        (loss(0.5, rate=0.4) | {"equilibrium": {"near": {"n": 0.1}}}, "moves x*"),
        (loss(0.5, at=[3]), "listed times"),
        (STEADY | {"drift": {"n": "n*(r - n(t - 1))"}}, "with a delay"),
        (
            {"environment": {"r": {"kind": "ou", "sd": 1, "rate": 1, "mean": -1}}},
            "no closed equations",
        ),
        ({"environment": {"r": {"kind": "table", "times": [0, 1], "values": [1, 2]}}}, "a table"),
        ({"parameters": {"r": {"uniform": [1, 2]}}}, "no one x*"),
    ],
)
def test_no_rate_ignores_a_part_of_the_model(tables, reason):
    dataset = run_bare(changed(DECLINE, **tables), "stability")
    assert reason in dataset.attrs["notes"]
    assert "ms_rate_exact" not in dataset.statistic
