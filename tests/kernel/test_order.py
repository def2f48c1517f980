import numpy as np
import pytest

from ensembles.kernel.moments import padded_empty
from ensembles.kernel.order import OrderTree, in_order, quantiles_of
from ensembles.statistics.series import QUANTILES


def quantiles(values, block):
    """By (column, share)."""
    tree = OrderTree(256)
    for first in range(0, len(values), block):
        own = values[first : first + block]
        padded = padded_empty(*own.shape)
        padded[:] = own
        tree.add(range(first, first + len(own)), in_order(padded, 1, first, 256))
    counts = np.isfinite(values).sum(axis=0)[None]
    return quantiles_of(len(values), tree.root(), counts, QUANTILES)[0]


@pytest.mark.parametrize("paths", [1, 7, 100, 256])
def test_few_paths_give_their_exact_quantiles(paths):
    values = np.random.default_rng(0).normal(size=(paths, 19))
    values[1::5, 3] = np.nan
    expected = np.nanquantile(values, QUANTILES, axis=0, method="inverted_cdf").T
    assert np.array_equal(quantiles(values, 64), expected)


def test_many_paths_lose_under_half_a_percent_of_rank_whatever_the_blocks():
    values = np.random.default_rng(1).lognormal(0, 8, (20_011, 5))
    found = quantiles(values, 2**15)
    assert abs((values[..., None] <= found).mean(axis=0) - QUANTILES).max() < 0.005
    for block in (16, 256, 4096):
        assert np.array_equal(quantiles(values, block), found)
