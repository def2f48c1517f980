import numpy as np
import pytest
from scipy import optimize, stats

from ensembles.experiment.loading import read_experiment
from ensembles.runner.blocks import run_blocks
from ensembles.runner.plan import make_plan
from ensembles.runner.sizing import choose_layout
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from ensembles.store.files import MemoryFiles
from ensembles.store.store import Store
from ensembles.workflow.box_reader import BoxReader
from ensembles.workflow.summarising import Summary
from tests.helpers import changed, covers, errors_off, estimate, gbm, run_bare

DECLINE = changed(
    gbm(-0.02, 0.3, scheme="log_euler", t_end=50, dt=0.5, keep_paths=0),
    initial={"x": 100},
    persistence={"threshold": 10},
)


def risk(t, level=10, sigma=0.3):
    """First passage of Brownian motion with drift."""
    depth, drift, sd = np.log(100 / level), (0.02 + sigma**2 / 2) * t, sigma * np.sqrt(t)
    return stats.norm.cdf((drift - depth) / sd) + np.exp(
        2 * drift * depth / sd**2
    ) * stats.norm.cdf((-drift - depth) / sd)


@pytest.fixture(scope="module")
def decline():
    return run_bare(changed(DECLINE, run={"paths": 200_000}))


def test_crossings_between_steps_are_counted(decline):
    assert risk(50) == pytest.approx(0.795653, abs=1e-6)
    assert errors_off(estimate(decline, "extinction_probability", "x"), 0.795653) < 4
    assert errors_off(estimate(decline, "extinction_probability", "x"), 0.775) > 4
    assert (decline.minimum <= 10).mean() == pytest.approx(0.775, abs=0.004)


def test_survival_lifetimes_and_the_risk_curve(decline):
    assert abs(
        decline.survival[1:, 0] - (1 - risk(decline["time"].values[1:]))
    ).max() < 4 * 0.5 / np.sqrt(200_000)
    # A crossing is dated at the end of its step.
    median = optimize.brentq(lambda t: risk(t) - 0.5, 1, 50)
    assert 0 <= estimate(decline, "median_extinction_time", "x")[0] - median <= 0.7
    capped = 0.5 * (1 + (1 - risk(np.arange(1, 100) * 0.5)).sum())
    assert errors_off(estimate(decline, "restricted_mean_extinction_time", "x"), capped) < 4
    curve = decline.extinction_risk.sel(species="x", threshold_level=[1, 5, 20, 50])
    assert errors_off(curve.values, risk(50, curve.threshold_level.values)).max() < 4


def test_the_correction_holds_for_noise_from_several_sources():
    noise = {"kind": "custom", "sources": {"a": {"x": "0.18*x"}, "b": {"x": "0.24*x"}}}
    ds = run_bare(
        changed(DECLINE, run={"scheme": "milstein", "dt": 0.1, "paths": 100_000}) | {"noise": noise}
    )
    assert errors_off(estimate(ds, "extinction_probability", "x"), 0.795653) < 4
    assert abs((ds.minimum <= 10).mean() - 0.795653) > 4 * np.sqrt(0.16 / 100_000)


@pytest.mark.slow
def test_intervals_cover_at_their_stated_rate():
    experiment = changed(DECLINE, observe={"log": "log(x)"}, run={"paths": 300, "save_every": 50})

    def statistics(seed):
        # The steps of a run, less the labelled dataset, which would take ten times as long.
        plan = make_plan(read_experiment(changed(experiment, run={"seed": seed})))
        layout, store = choose_layout(plan), Store(MemoryFiles())
        [block] = layout.blocks()
        [files] = run_blocks(plan.variants[0].setup, plan.constants, layout, [block], None)
        for key, data in files.items():
            store.write(key, data)
        reader = BoxReader(store, layout, (), [block])
        (outcome, _), _ = Summary(plan, layout).of_box(reader).results(reader)
        return outcome.statistics

    runs = [statistics(seed) for seed in range(200)]
    for key, truth in [
        (("extinction_probability", "subjects"), 0.795653),
        (("time_average", "observables"), np.log(100) - 0.065 * 25),
    ]:
        estimates = np.array([run[key][0, 0] for run in runs])
        assert 0.91 <= covers(estimates, truth).mean() <= 0.99
        assert covers(estimates, 1.1 * truth).mean() < 0.5


def test_the_noise_at_which_the_risk_passes_a_half():
    experiment = changed(
        DECLINE,
        noise={"intensity": "s"},
        sweep={"s": {"from": 0.1, "to": 0.3, "points": 6}},
        run={"paths": 5000},
    )
    critical = (
        run_bare(experiment).critical_s.sel(criterion="extinction_probability", subject="x").values
    )
    assert errors_off(critical, optimize.brentq(lambda s: risk(50, sigma=s) - 0.5, 0.1, 0.3)) < 4
    assert critical[2] - critical[1] < 0.02


def test_no_death_gives_an_upper_bound_and_no_median():
    ds = run_bare(gbm(0.1, 0.01, paths=100, t_end=1, dt=0.1))
    assert estimate(ds, "extinction_probability") == pytest.approx(
        [0, 0, stats.binomtest(0, 100).proportion_ci(method="wilson").high]
    )
    assert "median_extinction_time" not in ds["statistic"].values


def test_communities_orders_removal_and_late_arrivals():
    experiment = {
        "drift": {"a": "-a", "b": "-2*b", "c": "a - 0.1*c", "never": "never"},
        "initial": {"a": 1, "b": {"loguniform": [0.1, 10]}, "c": 0, "never": 0},
        "persistence": {"threshold": {"a": 0.1, "b": 0.01}, "absorb": True},
        "run": {"paths": 400, "t_end": 5, "dt": 0.001},
    }
    ds = run_bare(experiment)
    assert np.isnan(ds.extinction_time.sel(species=["c", "never"])).all()
    assert estimate(ds, "never_established_fraction", "never")[0] == 1
    assert (ds.final.sel(species=["a", "b"]) == 0).all()
    assert ds.community.values.tolist() == ["c"]
    shares = dict(
        zip(
            ds.extinction_order.values.tolist(), ds.extinction_order_share.values[:, 0], strict=True
        )
    )
    assert shares["b, then a"] == pytest.approx((ds.initial.values[:, 1] < 1).mean(), abs=0.005)


def test_a_run_that_has_not_settled_is_flagged():
    def is_flagged(**run):
        experiment = changed(gbm("(1 - x)", 0.2, paths=500, dt=0.02, **run), initial={"x": 0.01})
        return any("not settled" in sentence for sentence in cautions(View(run_bare(experiment))))

    assert is_flagged(t_end=10, burn_in=1)
    assert not is_flagged(t_end=60, burn_in=20)
