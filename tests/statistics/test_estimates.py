import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from ensembles.statistics import intervals, path_statistics
from ensembles.statistics.crossings import first_crossing
from tests.helpers import SMALL, changed, covers, estimate, run_bare


def test_the_dataset_and_summary_agree_with_the_trajectories(monkeypatch, tiny_blocks):
    monkeypatch.setattr(path_statistics, "slab_paths", lambda species: 32)
    ds = run_bare(changed(SMALL, persistence={"threshold": 5})).sel(sigma2=0.4)
    paths, final = ds.trajectory, ds.final.sel(species="y").values
    squares = ((paths - ds.equilibrium) ** 2).sum("species")
    np.testing.assert_allclose(ds.state_mean, paths.mean("kept_path"))
    np.testing.assert_allclose(ds.state_variance, paths.var("kept_path", ddof=1), atol=1e-20)
    np.testing.assert_allclose(ds.mean_square_deviation, squares.mean("kept_path"))
    np.testing.assert_allclose(
        ds.effective_sample_size, squares.sum("kept_path") ** 2 / (squares**2).sum("kept_path")
    )
    np.testing.assert_allclose(
        ds.survival, 1 - (ds.extinction_time <= ds["time"]).mean("path").transpose("time", ...)
    )
    np.testing.assert_allclose(ds.final_covariance, np.cov(ds.final.T))
    assert 0 < ds.survival.min() < 1
    assert estimate(ds, "final_mean", "y") == pytest.approx(
        [final.mean(), *stats.ttest_1samp(final, 0).confidence_interval()]
    )
    assert estimate(ds, "final_sd", "y")[0] == pytest.approx(final.std(ddof=1))


def test_one_deterministic_path_has_exact_values():
    ds = run_bare({"model": "replenished", "run": {"paths": 7}})
    assert np.isnan(ds.summary.sel(bound=["low", "high"])).all()
    assert (ds.state_variance == 0).all()


def test_the_median_of_censored_times_is_covered():
    times = np.random.default_rng(0).exponential(size=(2000, 101))
    medians = intervals.censored_median(np.where(times > 1.5, np.inf, times))
    assert 0.95 - 4 * 0.005 < covers(medians, np.log(2)).mean() < 0.985


def test_a_crossing_is_exact_for_a_parabola_and_open_where_the_sweep_cannot_say():
    x = np.linspace(0, 1, 6)
    assert first_crossing(x, intervals.exact(0.3 - x**2)) == pytest.approx(
        [np.sqrt(0.3)] * 3, abs=1e-6
    )
    assert first_crossing(x, intervals.around(0.3 - x**2, 0.1))[1:] == pytest.approx(
        np.sqrt([0.2, 0.4]), abs=1e-6
    )
    assert first_crossing(x, intervals.around(0.3 - x**2, 0.4))[1] == -np.inf
    assert first_crossing(x, intervals.exact(np.sign(x - 0.45) / 2), 0.5)[1:] == pytest.approx(
        [0.4, 0.6]
    )


@pytest.mark.parametrize("spacing", [0.25, 1, 1.5])
def test_a_crossing_of_a_wave_is_covered_even_where_the_grid_is_coarse(spacing):
    x = spacing * np.arange(9)
    for phase, level in np.random.default_rng(0).uniform((0, -0.8), (6.3, 0.8), (100, 2)):
        wave = np.sin(x + phase) - level
        if len(changes := np.flatnonzero(np.diff(wave > 0))):
            root = brentq(lambda x, a, b: np.sin(x + a) - b, *x[changes[0] :][:2], (phase, level))
            assert covers(first_crossing(x, intervals.exact(wave)), root)


@pytest.mark.parametrize("points", [3, 4, 6, 12, 30])
def test_a_critical_value_covers_the_hopf_point_on_any_grid(points):
    sweep = {"gamma": {"from": 0.01, "to": 0.2, "points": points}}
    run = {"paths": 1, "t_end": 1}
    ds = run_bare(
        {"model": "crowding", "noise": {"kind": "none"}, "sweep": sweep, "run": run}, "stability"
    )
    assert covers(ds.critical_gamma.sel(criterion="ms_rate_exact", subject="").values, 0.030228)
