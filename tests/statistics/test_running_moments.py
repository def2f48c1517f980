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
