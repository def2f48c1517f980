"""Thresholds on observables, and thresholds that are expressions."""

import numpy as np
import pytest

import ensembles
from ensembles.reporting.findings import findings
from ensembles.statistics.view import View
from tests.helpers import changed, errors_off, estimate, run_bare
from tests.statistics.test_persistence import DECLINE, risk

# One shared noise, so that the total is a geometric Brownian motion from 100.
AGES = {
    "drift": {"young": "-0.52*young", "old": "0.5*young - 0.02*old"},
    "noise": {"sources": {"W": {"young": "0.3*young", "old": "0.3*old"}}},
    "observe": {"share": "old/(young + old)", "total": "young + old"},
    "parameters": {"K": 100},
    "initial": {"young": "K", "old": 0},
    "persistence": {"threshold": {"total": "0.1*K"}},
    "run": {"paths": 40_000, "t_end": 50, "dt": 0.1, "keep_paths": 0},
}


@pytest.fixture(scope="module")
def ages():
    return run_bare(AGES, "step_check")


def test_a_total_has_the_risk_of_its_closed_form(ages):
    total = estimate(ages, "extinction_probability", "total")
    # Without the allowance for dips between steps it would be 0.786.
    assert errors_off(total, 0.795653) < 4 < errors_off(total, 0.786)
    assert ages.observed_survival.sel(observable="total")[-1] == pytest.approx(1 - total[0])
    curve = ages.observed_extinction_risk.sel(observable="total", threshold_level=[1, 5, 20])
    assert errors_off(curve.values, risk(50, curve.threshold_level.values)).max() < 4
    assert np.isfinite(estimate(ages, "extinction_probability_bias", "total")).all()
    assert np.isnan(estimate(ages, "extinction_probability", "share")).all()
    assert ages.observed_survival.sel(observable="share").isnull().all()


def test_any_means_only_what_the_table_names(ages):
    assert estimate(ages, "extinction_probability", "young")[0] > 0.99
    system, total = (estimate(ages, "extinction_probability", name) for name in ("", "total"))
    assert np.array_equal(system, total)
    assert np.array_equal(ages.joint_survival, ages.observed_survival.sel(observable="total"))
    assert any("probability that total reaches" in line for line in findings(View(ages)))


@pytest.mark.parametrize("scheme", ["log_euler", "milstein"])
def test_a_swept_threshold_gives_the_runs_of_their_own(scheme):
    experiment = changed(DECLINE, run={"paths": 4000, "scheme": scheme, "dt": 0.1})
    levels = [5, 20, 50]
    swept = run_bare(changed(experiment, persistence={"threshold": "c"}, sweep={"c": levels}))
    alone = run_bare(changed(experiment, persistence={"threshold": 20}))
    assert np.array_equal(swept.extinction_time.sel(c=20), alone.extinction_time, equal_nan=True)
    risks = estimate(swept, "extinction_probability", "x")
    assert (
        errors_off(risks, risk(50, np.array(levels))).max() < 4 < errors_off(risks, risk(50)).min()
    )
    assert estimate(swept, "extinction_threshold", "x")[:, 0].tolist() == levels


def test_a_threshold_may_be_a_share_of_the_equilibrium_or_a_negative_logarithm():
    ds = run_bare(
        {
            "drift": {"x": "4 - x"},
            "observe": {"log": "log(x/8)"},
            "initial": {"x": 8},
            "persistence": {"threshold": {"x": "1.5*eq(x)", "log": "-log(1.6)"}},
            "run": {"scheme": "adaptive", "paths": 1, "t_end": 3},
        }
    )
    assert ds.extinction_time.item() == pytest.approx(np.log(2))
    curve = ds.observed_extinction_risk.sel(bound="value", threshold_level=slice(None, 0))[0]
    assert np.array_equal(curve, curve.threshold_level > np.log((1 + np.exp(-3)) / 2))
    assert 0 < curve.mean() < 1
    assert ds.observed_extinction_time.item() == pytest.approx(np.log(4))


@pytest.mark.parametrize(
    ("persistence", "message"),
    [
        ({"threshold": "-K"}, r"persistence\.threshold: must not be negative, but is -100"),
        ({"threshold": {"old": -1}}, r"threshold\.old: must not be negative"),
        ({"threshold": {"totl": 1}}, r"threshold\.totl: .*did you mean 'total'"),
        ({"threshold": "0.1*old"}, "cannot be used here"),
        ({"threshold": "0,5"}, "decimal point"),
        ({"threshold": "1/(K - 100)"}, "not a finite number"),
        ({"threshold": {"share": 0.1}, "absorb": True}, "share is not a sum of species"),
        ({"threshold": {"gap": 0.1}, "absorb": True}, "gap is not a sum of species"),
    ],
)
def test_bad_thresholds(persistence, message):
    with pytest.raises(ensembles.ExperimentError, match=message):
        ensembles.load(changed(AGES, observe={"gap": "young - K*old"}, persistence=persistence))
