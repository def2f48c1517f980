"""How far each drawn parameter drives an outcome, and how far all of them do together."""

from collections.abc import Callable

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.statistics.intervals import around, student

GROUPS = 20


def partial_rank_correlations(parameters: Floats, outcomes: Floats) -> Floats:
    """By (parameter, outcome, bound), from values by (path, …) (Marino and others 2008).

    NaN for an outcome that does not vary, or a parameter that the others determine.
    """

    def on(paths: Integers) -> Floats:
        x, y = _standard_ranks(parameters[paths]), _standard_ranks(outcomes[paths])
        # BLAS would split these long sums by its number of threads, and so change the last bits.
        gram, products = (np.einsum("pi,pj->ij", x, own) for own in (x, y))
        inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
        slopes = inverse @ products
        unexplained = ((y - x @ slopes) ** 2).sum(axis=0)
        own = slopes**2 / inverse.diagonal()[:, None]
        is_free = np.isclose((inverse @ gram).diagonal(), 1)[:, None] & y.any(axis=0)
        # A perfect fit leaves the other parameters only rounding to explain.
        share = own / (own + unexplained + 1e-20)
        return np.where(is_free, np.sign(slopes) * np.sqrt(share), np.nan)

    return _jackknife(on, len(parameters)).clip(-1, 1)


def shares_of_variance(first: Floats, second: Floats) -> Floats:
    """By (outcome, bound), from pairs of paths that share their parameters and nothing else.

    Their covariance is the variance that the parameters explain (Janon and others 2014).
    """

    def on(paths: Integers) -> Floats:
        a, b = first[paths], second[paths]
        mean = (a + b).mean(axis=0) / 2
        a, b = a - mean, b - mean
        varies = np.maximum(abs(a), abs(b)).max(axis=0) > 1e-12 * abs(mean)
        return np.where(varies, 2 * (a * b).sum(axis=0) / (a**2 + b**2).sum(axis=0), np.nan)

    return _jackknife(on, len(first)).clip(0, 1)


def _standard_ranks(values: Floats) -> Floats:
    from scipy.stats import rankdata  # Slow to import.

    ranks = rankdata(values, axis=0) - (len(values) + 1) / 2
    return np.asarray(ranks / np.maximum(np.sqrt((ranks**2).sum(axis=0)), 1e-300))


def _jackknife(statistic: Callable[[Integers], Floats], count: int) -> Floats:
    # Groups are shuffled, as rows from a file may come in order.
    paths, groups = np.arange(count), np.random.default_rng(0).permutation(count) % GROUPS
    with np.errstate(all="ignore"):
        left_out = np.array([statistic(paths[groups != group]) for group in range(GROUPS)])
        half = student(GROUPS) * np.sqrt((GROUPS - 1) * left_out.var(axis=0))
        return around(np.where(np.isnan(half), np.nan, statistic(paths)), half)
