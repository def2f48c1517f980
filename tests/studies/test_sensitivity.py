import numpy as np
import pytest
from scipy import stats

from ensembles.statistics.influence import partial_rank_correlations
from tests.helpers import changed, errors_off, estimate, run_bare

WALK = {
    "auxiliary": {"x": "a - 2*b"},
    "parameters": {"a": {"normal": [0, 1]}, "b": {"normal": [0, 1]}, "idle": {"beta": [2, 3]}},
    "noise": {"kind": "additive", "intensity": {"x": 1}},
    "initial": {"x": {"normal": [0, 1]}},
    "run": {"t_end": 1, "dt": 0.02, "paths": 4096},
}


@pytest.mark.parametrize("sampling", ["random", "sobol"])
def test_the_parameters_share_leaves_out_the_noise_and_the_start(sampling):
    dataset = run_bare(changed(WALK, run={"sampling": sampling}), "sensitivity")
    share = estimate(dataset, "time_average_parameter_share", "x")
    assert (
        errors_off(share, 1.25 / (1.25 + 1 / 3 + 1)) < 4 < errors_off(share, 2.25 / (2.25 + 1 / 3))
    )
    a, b, idle = dataset.parameter_influence.sel(influenced="time_average", subject="x").values
    assert b[2] < -a[2] < -a[1] < 0
    assert errors_off(idle, 0) < 4


def test_partial_rank_correlations_are_those_of_the_residuals():
    random = np.random.default_rng(0)
    x = random.normal(size=(500, 3)) @ [[1, 0.8, 0], [0, 1, 0.5], [0, 0, 1]]
    y = np.exp(x[:, 0] - x[:, 2] + random.normal(size=500)) > 1
    ranks = stats.rankdata(np.column_stack([x, y]), axis=0)
    precision = np.linalg.inv(np.corrcoef(ranks.T))
    expected = -precision[3, :3] / np.sqrt(precision[3, 3] * precision.diagonal()[:3])
    assert partial_rank_correlations(x, 1.0 * y[:, None])[:, 0, 0] == pytest.approx(expected)


@pytest.mark.slow
def test_their_intervals_cover():
    random = np.random.default_rng(0)

    def sample(size):
        x = random.uniform(size=(size, 2))
        return partial_rank_correlations(x, 1.0 * (x[:, :1] + random.normal(size=(size, 1)) > 1))[
            0, 0
        ]

    truth, found = sample(100_000)[0], np.array([sample(300) for _ in range(150)])
    covered = (errors_off(found, truth) < 1.96).mean()
    assert abs(covered - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 150)
    assert (errors_off(found, truth + 0.15) < 1.96).mean() < 0.5
