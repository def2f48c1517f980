"""Extinction between the ends of long steps."""

import numpy as np
import pytest
from scipy import integrate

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
