import numpy as np
import pytest

from ensembles.arrays import contiguous, count_along


@pytest.mark.parametrize("shape", [(5000,), (2, 3, 5000), (0, 5000), (5000, 3), (4, 10)])
def test_the_shortcuts_agree_with_numpy(shape):
    flags = np.random.default_rng(0).random(shape) < 0.3
    np.testing.assert_array_equal(count_along(flags), flags.sum(axis=-1), strict=True)
    copy = contiguous(flags.T, float)
    assert copy.flags.c_contiguous
    np.testing.assert_array_equal(copy, flags.T.astype(float), strict=True)
