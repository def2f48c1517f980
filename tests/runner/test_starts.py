import numpy as np
import pytest
from scipy import stats

from tests.helpers import run_bare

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
