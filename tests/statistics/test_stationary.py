import re

import numpy as np
import pytest
from scipy import stats

from ensembles.experiment.loading import read_experiment
from ensembles.reporting.findings import findings
from ensembles.runner.plan import make_plan
from ensembles.statistics.view import View
from ensembles.theory.density import exact_density
from tests.helpers import changed, errors_off, estimate, events, gbm, run_bare

LOGISTIC = {
    "drift": {"x": "x*(1 - x/K)"},
    "parameters": {"K": 1, "sigma": 0.5},
    "noise": {"kind": "multiplicative", "intensity": "sigma"},
    "initial": {"x": "K"},
    "run": {"scheme": "log_euler", "paths": 2000, "t_end": 120, "burn_in": 20, "dt": 0.01},
}
IMMIGRATION = events({"n": 0}, come=("3", {"n": 1}), die=("n", {"n": -1})) | {
    "run": {"scheme": "gillespie", "paths": 2000, "t_end": 120, "burn_in": 20}
}


def gamma(sigma, capacity=1):
    return stats.gamma(2 / sigma**2 - 1, scale=capacity * sigma**2 / 2)


def total_variation(ds, law):
    density, low, high = (
        own[np.isfinite(own)]
        for name in ("stationary_density", "density_low", "density_high")
        for own in [ds[name].values.ravel()]
    )
    exact = law.cdf(high) - law.cdf(low)
    return (abs(density * (high - low) - exact).sum() + 1 - exact.sum()) / 2


@pytest.mark.parametrize(("sigma", "capacity"), [(0.3, 1e9), (0.8, 1e-6), (1.15, 1)])
def test_the_logistic_has_its_gamma_law(sigma, capacity):
    ds = run_bare(changed(LOGISTIC, parameters={"sigma": sigma, "K": capacity}))
    law = gamma(sigma, capacity)
    assert total_variation(ds, law) < 0.01 < total_variation(ds, gamma(1.05 * sigma, capacity))
    truths = {
        "mean": law.mean(),
        "sd": law.std(),
        "median": law.median(),
        "mode": capacity * max(1 - sigma**2, 0),
    }
    for name, truth in truths.items():
        found = estimate(ds, f"stationary_{name}", "x")
        assert found[0] == truth or errors_off(found, truth) < 4, name
    assert errors_off(estimate(ds, "stationary_mean", "x"), 1.05 * law.mean()) > 4
    assert ds.stationarity.item() == "stationary"


def test_the_peak_reaches_zero_where_sigma_is_one():
    ds = run_bare(changed(LOGISTIC, sweep={"sigma": [0.8, 0.88, 0.96, 1.04, 1.12, 1.2]}))
    found = ds.critical_sigma.sel(criterion="density_power_at_zero", subject="x").values
    assert errors_off(found, 1) < 4 < errors_off(found, 1.1)


def test_whole_numbers_have_a_bin_each():
    ds = run_bare(IMMIGRATION)
    assert ds.density_low.values[0, :3].tolist() == [-0.5, 0.5, 1.5]
    assert total_variation(ds, stats.poisson(3)) < 0.01 < total_variation(ds, stats.poisson(3.1))
    assert estimate(ds, "stationary_median", "n")[0] == 3
    assert errors_off(estimate(ds, "stationary_zero_share", "n"), np.exp(-3)) < 4


def test_one_peak_becomes_two():
    wells = {
        "drift": {"x": "a*(x - 5) - (x - 5)^3"},
        "parameters": {"a": 0},
        "noise": {"kind": "additive", "intensity": 1},
        "initial": {"x": 5},
        "sweep": {"a": [-1, -0.3, 0.8]},
        "run": {"paths": 1000, "t_end": 60, "burn_in": 10, "dt": 0.01},
    }
    ds = run_bare(wells)
    assert estimate(ds, "stationary_peaks", "x")[:, 0].tolist() == [1, 1, 2]
    assert "one peak at a = -0.3, and 2 at a = 0.8" in " ".join(findings(View(ds)))


def test_the_suggested_burn_in_ends_a_transient():
    early = changed(LOGISTIC, initial={"x": 1e-9}, run={"burn_in": 5, "dt": 0.05})
    ds = run_bare(early)
    assert ds.stationarity.item() == "still changing"
    enough = estimate(ds, "suggested_burn_in", "x")[0]
    assert run_bare(changed(early, run={"burn_in": enough})).stationarity.item() == "stationary"


def test_quantiles_come_from_all_paths_and_growth_never_settles():
    run = {"scheme": "log_euler", "paths": 20_000, "t_end": 4, "dt": 0.5, "burn_in": 1}
    ds = run_bare(gbm(0.5, 0.6, keep_paths=0, **run))
    shares, found = ds["quantile"].values, ds.state_quantile.sel(time=4, species="x").values
    assert shares.tolist() == [0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975]
    margin = 4 * np.sqrt(shares * (1 - shares) / 20_000) + 0.002
    for drift, agrees in ((0.32, True), (0.5, False)):
        assert (
            abs(stats.norm.cdf(np.log(found), 4 * drift, 1.2) - shares) < margin
        ).all() == agrees
    assert ds.stationarity.item() == "still changing"
    assert "suggested_burn_in" not in ds["statistic"]


@pytest.mark.parametrize(
    ("experiment", "law"),
    [
        (LOGISTIC, gamma(0.5).pdf),
        (changed(LOGISTIC, parameters={"sigma": 1.2}), gamma(1.2).pdf),
        (IMMIGRATION, stats.poisson(3).pmf),
        (changed(LOGISTIC, parameters={"sigma": 1.5}), None),
    ],
)
def test_the_exact_density(experiment, law):
    plan, x = make_plan(read_experiment(experiment)), np.arange(1.0, 5)
    model = plan.variants[0].setup.model
    found = exact_density(model.counted if model.events else model, plan.constants, x)
    assert found is None if law is None else np.allclose(found, law(x), rtol=1e-3, atol=0)


SEASONS = {
    "drift": {"x": "10 + 5*sin(2*pi*t) - x"},
    "noise": {"kind": "additive", "intensity": 0.3},
    "initial": {"x": 10},
}
SEASONAL_SD = np.sqrt(12.5 / (1 + 4 * np.pi**2) + 0.045)


@pytest.mark.parametrize("t_end", [100, 200])
def test_saved_times_that_miss_a_season_give_advice_that_works(t_end):
    run = {"t_end": t_end, "burn_in": 10, "dt": 0.005, "paths": 200}
    ds = run_bare(SEASONS | {"run": run})
    assert "stationary_mean" not in ds["statistic"]
    every = re.search(r"save_every = ([\d.]+)\.", " ".join(findings(View(ds))))[1]
    ds = run_bare(SEASONS | {"run": run | {"save_every": float(every)}})
    assert estimate(ds, "stationary_sd", "x")[0] == pytest.approx(SEASONAL_SD, rel=0.02)
    assert ds.stationarity.item() == "stationary"


def test_half_a_season_more_is_no_change():
    run = {"t_end": 21, "burn_in": 10, "dt": 0.005, "save_every": 0.05}
    assert run_bare(SEASONS | {"run": run}).stationarity.item() == "stationary"


def test_a_maps_own_cycle_is_not_sampled_at_one_phase():
    run = {"t_end": 400, "burn_in": 100, "save_every": 2}
    cycling = {"map": {"x": "x*exp(2.3*(1 - x) + normal(0, 0.01))"}, "initial": {"x": 0.4}}
    assert "save_every = 1." in " ".join(findings(View(run_bare(cycling | {"run": run}))))


@pytest.mark.parametrize(("sigma", "open_ends"), [(0.2, []), (0.5, ["sd"]), (1.2, ["mean", "sd"])])
def test_a_heavy_tail_leaves_intervals_open_and_has_no_power_at_zero(sigma, open_ends):
    """The law is inverse gamma, with the shape 1 + 0.2/σ²."""
    run = {"t_end": 400, "burn_in": 100, "dt": 0.02, "paths": 1000}
    ds = run_bare(changed(LOGISTIC, drift={"x": "1 - 0.1*x"}, parameters={"sigma": sigma}, run=run))
    ends = {name: estimate(ds, f"stationary_{name}", "x")[2] for name in ("mean", "sd")}
    assert [name for name, end in ends.items() if end == np.inf] == open_ends
    assert errors_off(estimate(ds, "stationary_mode", "x"), 1 / (0.1 + sigma**2)) < 4
    assert "density_power_at_zero" not in ds["statistic"]


def test_a_step_that_overshoots_zero_gives_no_power_there():
    roots = changed(
        LOGISTIC, drift={"x": "0.35 - x"}, noise={"kind": "demographic", "intensity": 1}
    )
    ds = run_bare(changed(roots, run={"scheme": "euler_maruyama", "paths": 200}))
    assert "stationary_mean" in ds["statistic"]
    assert "density_power_at_zero" not in ds["statistic"]
