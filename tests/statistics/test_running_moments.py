import numpy as np
from scipy import stats

from ensembles.statistics.running_moments import RunningMoments


def test_power_sums_move_to_the_first_slabs_origin():
    values = stats.lognorm(1.5).rvs((1, 2, 900), random_state=0) + 1e6
    values[..., 300:600] = np.nan
    whole, first, *later = (
        RunningMoments(part, 4, True) for part in (values, *np.split(values, 3, axis=-1))
    )
    for slab in later:
        first.absorb(slab)
    for name in ("mean", "standard_deviation", "covariance"):
        np.testing.assert_allclose(getattr(first, name)(), getattr(whole, name)(), rtol=1e-12)
    np.testing.assert_allclose(first.variance, np.nanvar(values, axis=-1, ddof=1), rtol=1e-12)


def test_long_rows_keep_their_digits_and_do_not_depend_on_their_neighbours():
    values = stats.lognorm(1.5).rvs((3, 2, 40_000), random_state=0) + 1e9
    values[1, :, :5000] = values[2, :, 30_000::7] = np.nan
    together = RunningMoments(values, 4, True)
    np.testing.assert_allclose(together.variance, np.nanvar(values, axis=-1, ddof=1), rtol=1e-12)
    np.testing.assert_allclose(together.covariance()[0], np.cov(values[0]), rtol=1e-10)
    for k in range(3):
        alone = RunningMoments(values[k : k + 1], 4, True)
        np.testing.assert_array_equal(
            alone.standard_deviation()[0], together.standard_deviation()[k]
        )
