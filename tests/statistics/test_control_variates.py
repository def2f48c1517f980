import numpy as np

from ensembles.statistics.control_variates import regress
from ensembles.statistics.intervals import half_width, mean_of
from tests.helpers import covers


def test_intervals_are_narrower_and_still_cover():
    control, own = np.random.default_rng(1).normal(size=(2, 2000, 16, 4))
    series = np.stack([control, 2 + 3 * control + 0.3 * own], axis=-1)
    is_control, is_used = np.tile([True, False], (2000, 1)), np.ones((2000, 16), dtype=bool)
    estimates = mean_of(regress(series, is_control, is_used).pseudo_values[..., 1])
    assert abs(covers(estimates, 2).mean() - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 2000)
    assert covers(estimates, 2.2).mean() < 0.1
    assert (
        half_width(estimates).mean() < half_width(mean_of(series[..., 1].mean(axis=2))).mean() / 8
    )
