"""Extinction between the ends of long steps."""

import numpy as np
import pytest
from scipy import integrate, stats

from tests.helpers import changed, errors_off, estimate, run_bare
from tests.statistics.test_persistence import DECLINE, risk

RISK, LIFETIME = "extinction_probability", "restricted_mean_extinction_time"


def test_five_steps_give_the_risk_and_the_time_of_a_geometric_brownian_motion():
    run = {"paths": 100_000, "dt": 10, "save_every": 10, "keep_paths": 0}
    ds = run_bare(changed(DECLINE, run=run, sweep={"scheme": ["log_weak2", "log_euler"]}))
    for statistic, truth in (RISK, risk(50)), (LIFETIME, 50 - integrate.quad(risk, 0, 50)[0]):
        bridged, shifted = errors_off(estimate(ds, statistic, "x"), truth)
        assert bridged < 4
    assert shifted > 4
    curve = ds.extinction_risk.sel(scheme="log_weak2", species="x", threshold_level=[1, 5, 20])
    assert errors_off(curve.values, risk(50, curve.threshold_level.values)).max() < 4


@pytest.mark.parametrize("scheme", ["weak2", "log_weak2"])
def test_a_jump_within_a_step_is_not_taken_for_noise(scheme):
    """A cull and a restocking that undoes it, long before any path can reach the threshold."""
    jumps = {"up": {"at": 0.3, "set": {"x": "1000*x"}}, "down": {"at": 0.9, "set": {"x": "x/1000"}}}
    run = {"paths": 40_000, "dt": 0.5, "save_every": 10, "keep_paths": 0, "scheme": scheme}
    ds = run_bare(changed(DECLINE, run=run, jumps=jumps))
    found = estimate(ds, RISK, "x")
    assert errors_off(found, risk(50)) < 4 < errors_off(found, risk(47))
    assert np.nanmin(ds.extinction_time) > 1


@pytest.mark.parametrize(
    "noise",
    [
        {"kind": "multiplicative", "intensity": 0.3, "correlation": 1},
        {"sources": {"weather": {"a": "0.3*a", "b": "0.3*b"}}},
    ],
)
def test_twins_in_one_weather_are_lost_together(noise):
    experiment = {
        "drift": {"a": 0, "b": 0},
        "noise": noise,
        "initial": {"a": 2, "b": 2},
        "persistence": {"threshold": 1},
        "run": {"t_end": 20, "dt": 2, "paths": 500, "scheme": "log_weak2"},
    }
    ds = run_bare(experiment)
    assert 0.5 < estimate(ds, RISK, "a")[0] == estimate(ds, RISK)[0] < 1


def _fall_by_half(t, drift):
    """The risk for a Brownian motion with σ = 0.25."""
    below, above = stats.norm.cdf((np.array([-1, 1]) * drift * t - np.log(2)) / (0.25 * np.sqrt(t)))
    return below + 2 ** (-2 * drift / 0.25**2) * above


@pytest.mark.parametrize("scheme", ["weak2", "log_weak2"])
@pytest.mark.parametrize(
    ("observed", "threshold", "intensity", "drift"),
    [
        ("2e6*a", 1e6, {"a": 0.25, "b": 0.1}, -(0.25**2) / 2),
        ("a^3", 1 / 8, {"a": 0.25, "b": 0.1}, -(0.25**2) / 2),
        ("a/b", 1 / 2, {"a": 0.15, "b": 0.2}, (0.2**2 - 0.15**2) / 2),
    ],
)
def test_an_observable_has_the_noise_of_its_way_down(scheme, observed, threshold, intensity, drift):
    experiment = {
        "drift": {"a": 0, "b": 0},
        "noise": {"kind": "multiplicative", "intensity": intensity},
        "initial": {"a": 1, "b": 1},
        "observe": {"seen": observed},
        "persistence": {"threshold": {"seen": threshold}},
        "run": {"t_end": 12, "dt": 0.4, "save_every": 12, "paths": 200_000, "scheme": scheme},
    }
    found = estimate(run_bare(changed(experiment, run={"keep_paths": 0})), RISK, "seen")
    assert errors_off(found, _fall_by_half(12, drift)) < 4
    assert errors_off(found, _fall_by_half(12.6, drift)) > 4
