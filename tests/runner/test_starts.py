import numpy as np
import pytest
from scipy import stats

from ensembles.runner.sampling import start_shares
from tests.helpers import changed, estimate, run_bare, system_of

LAWS = {
    "a": ({"uniform": [1, "2*k"]}, stats.uniform(1, 3)),
    "b": ({"loguniform": [0.01, 100]}, stats.loguniform(0.01, 100)),
    "c": ({"normal": [10, "k/2"]}, stats.norm(10, 1)),
    "d": ({"lognormal": [1, 0.5]}, stats.lognorm(0.5, scale=np.e)),
}


def starts(paths, **run):
    initial = {"rest": "50 - a"} | {name: law for name, (law, _) in LAWS.items()}
    run |= {"paths": paths, "t_end": 1, "dt": 1}
    return run_bare(
        {"drift": dict.fromkeys(initial, 0), "parameters": {"k": 2}, "initial": initial, "run": run}
    ).initial


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_distributions(sampling):
    values = starts(5000, sampling=sampling)
    for name, (_, law) in LAWS.items():
        assert stats.kstest(values.sel(species=name), law.cdf).pvalue > 1e-3
        assert stats.kstest(1.1 * values.sel(species=name) + 0.01, law.cdf).pvalue < 1e-6
    assert np.array_equal(values.sel(species="rest"), 50 - values.sel(species="a"))
    assert abs(np.corrcoef(values.values[:, 1:].T) - np.eye(4)).max() < 4 / np.sqrt(5000)


def test_sobol_points_are_stratified_however_the_paths_are_cut(tiny_blocks):
    a = starts(64, sampling="sobol").sel(species="a").values
    assert sorted(((a - 1) / 3 * 64).astype(int)) == list(range(64))


@pytest.mark.parametrize(
    "engine", [{}, {"space": {"size": 1, "cells": 4}}, {"run": {"scheme": "adaptive"}}]
)
@pytest.mark.parametrize("absorb", [False, True])
def test_a_draw_below_zero_is_extinct_from_the_start_in_every_statistic(engine, absorb):
    experiment = {
        "drift": {"x": "0.5 - x"},
        "initial": {"x": {"normal": [0.5, 1]}},
        "persistence": {"absorb": absorb},
        "run": {"paths": 40, "t_end": 1, "dt": 0.1},
    }
    ds = run_bare(changed(experiment, **engine)).sel(species="x")
    clipped = (ds.initial == 0).values
    assert 0 < clipped.mean() < 1
    assert np.array_equal(ds.extinction_time == 0, clipped)
    assert np.array_equal(ds.zero_hits, clipped)
    assert np.array_equal(ds.final == 0, clipped & absorb)
    assert estimate(ds, "extinction_probability", "x")[0] == clipped.mean()
    assert ds.extinction_risk.sel(threshold_level=1e-6)[0] == clipped.mean()
    assert "never_established_fraction" not in ds["statistic"]


@pytest.mark.parametrize(
    "paths", [range(1), range(64), range(1000, 1100), range(2**20 - 5, 2**20 + 5)]
)
def test_sobol_points_are_scipys_without_walking_to_them(paths, monkeypatch):
    law = {"uniform": [0, 1]}
    run = {"t_end": 1, "seed": 5, "sampling": "sobol"}
    system = system_of({"drift": {"a": 0, "b": 0}, "initial": {"a": law, "b": law}, "run": run})
    sequence = stats.qmc.Sobol(2, bits=30, rng=np.random.default_rng(5))
    expected = sequence.random_base2(paths.stop.bit_length())[paths.start : paths.stop] + 2.0**-31
    monkeypatch.setattr(stats.qmc.Sobol, "fast_forward", None)
    assert np.array_equal(list(start_shares(system, paths).values()), expected.T)
