import numpy as np

from ensembles.kernel.moments import merge_in_order, moments_of, padded_empty


def moments(values):
    padded = padded_empty(*values.shape)
    padded[:] = values
    return moments_of(padded, 1)


def test_variance_survives_a_huge_mean_and_skips_nan():
    values = np.random.default_rng(0).normal(1e9, 1, (1000, 5))
    values[::7, 2] = np.nan
    count, mean, squares = moments(values)[:, 0]
    assert np.array_equal(count, np.isfinite(values).sum(axis=0))
    np.testing.assert_allclose(mean, np.nanmean(values, axis=0), rtol=1e-14)
    np.testing.assert_allclose(squares / count, np.nanvar(values - 1e9, axis=0), rtol=1e-6)


def test_the_bits_do_not_depend_on_the_size_of_the_blocks():
    values = np.random.default_rng(1).lognormal(size=(1234, 3))
    for size in (16, 64, 512):
        blocks = (moments(values[start : start + size]) for start in range(0, 1234, size))
        assert np.array_equal(merge_in_order(blocks), moments(values))
