import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from tests.helpers import EXAMPLE_4, changed, run_bare

STIFF = {
    "model": "crowding",
    "parameters": EXAMPLE_4,
    "noise": {"kind": "none"},
    "initial": {"x": {"loguniform": [0.01, 500]}, "y": {"loguniform": [0.01, 200]}},
    "run": {"scheme": "adaptive", "paths": 10, "t_end": 100, "dt": 1},
}


def in_logs(_, logs):
    x, y = np.exp(logs)
    return 0.5 * (1 - x / 500) - 0.314 * y / (0.02 + x), 0.628 * 0.314 * x / (
        0.02 + x
    ) - 0.06 - 0.2 * y / (50 + y)


def test_example_4_matches_a_tight_solution():
    ds = run_bare(STIFF)
    assert ds.minimum.min() < 1e-50
    for start, path in zip(ds.initial.values, ds.trajectory.values, strict=True):
        tight = solve_ivp(
            in_logs, (0, 100), np.log(start), "DOP853", ds["time"].values, rtol=1e-13, atol=1e-13
        )
        np.testing.assert_allclose(path, np.exp(tight.y.T), rtol=1e-4, atol=1e-280)


def test_rk4_with_a_large_step_warns_there():
    ds = run_bare(changed(STIFF, run={"scheme": "rk4", "paths": 100, "dt": 0.5}), "step_check")
    assert any("step is too large" in sentence for sentence in cautions(View(ds)))


def test_crossings_averages_and_removal_are_exact():
    experiment = {
        "drift": {"x": "-x", "y": "x", "h": "-1"},
        "initial": {"x": 1, "y": 0, "h": 1.5},
        "persistence": {"threshold": {"x": 0.5, "h": 0}, "absorb": True},
        "run": {"scheme": "adaptive", "paths": 1, "t_end": 2},
    }
    ds = run_bare(experiment).isel(path=0)
    np.testing.assert_allclose(ds.extinction_time, [np.log(2), np.nan, 1.5], rtol=1e-8)
    np.testing.assert_allclose(ds.final, [0, 0.5, 0], atol=1e-8)
    assert ds.time_average.sel(species="x") == pytest.approx(0.25)


def adaptive(drift, initial, t_end, **tables):
    return run_bare(
        {
            "drift": drift,
            "initial": initial,
            "run": {"scheme": "adaptive", "t_end": t_end, "dt": 0.01},
            **tables,
        }
    ).isel(path=-1)


def test_a_rare_species_beside_a_common_one_keeps_its_digits():
    ds = adaptive({"N": "0", "m": "1e-20*N + 0.5*m"}, {"N": 1e9, "m": 0}, 80)
    assert ds.final[1] == pytest.approx(2e-11 * np.expm1(40), rel=1e-6)


def test_pulses_and_windows_are_not_stepped_over():
    ds = adaptive(
        {"x": "sin(2*pi*t) > 0.99"}, {"x": 1}, 20, observe={"on": "sin(2*pi*t) > sqrt(0.5)"}
    )
    assert ds.final.item() == pytest.approx(1 + 20 * np.arccos(0.99) / np.pi, rel=1e-5)
    assert ds.observed.item() == pytest.approx(0.25, abs=1e-4)


def test_a_campaign_that_starts_later_in_large_units():
    drift = {"S": "-v*S", "V": "v*S"}
    ds = adaptive(drift, {"S": 1e9, "V": 0}, 100, let={"v": "0.01*(t >= 30)"})
    np.testing.assert_allclose(ds.final, 1e9 * np.array([np.exp(-0.7), -np.expm1(-0.7)]), rtol=1e-8)


def test_a_solver_that_stalls_fails_the_path():
    assert adaptive({"x": "where(x > 1, -1, 1)"}, {"x": 0.5}, 5).failed


def test_species_that_feed_each_other_keep_their_digits_in_a_deep_dip():
    experiment = {
        "drift": {"j": "where(t < 500, 0.1, 8)*a - 2*j", "a": "j - a"},
        "initial": {"j": 0, "a": 1},
        "run": {"scheme": "adaptive", "paths": 1, "t_end": 800},
    }
    down, up = (np.array([[-2, births], [1, -1]]) for births in (0.1, 8))
    expected = expm(300 * up) @ expm(500 * down) @ [0, 1]
    dataset = run_bare(experiment)
    assert dataset.minimum.values[0, 1] < 1e-190
    assert dataset.final.values[0] == pytest.approx(expected, rel=1e-5)
