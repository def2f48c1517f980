"""Estimates with 95% intervals. An estimate's last axis holds (value, low, high)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, stdtrit

from ensembles.arrays import Floats, count_along

BOUNDS = ("value", "low", "high")
Z = 1.959963984540054


def bounded(value: ArrayLike, low: ArrayLike, high: ArrayLike) -> Floats:
    return np.stack(np.broadcast_arrays(value, low, high), axis=-1).astype(float)


def exact(value: ArrayLike) -> Floats:
    """A value that has no interval."""
    return bounded(value, np.nan, np.nan)


def around(value: Floats, half_width: Floats | float) -> Floats:
    with np.errstate(invalid="ignore"):
        return bounded(value, value - half_width, value + half_width)


def half_width(estimate: Floats) -> Floats:
    """Half the length of the interval; 0 for an exact value."""
    return np.asarray(np.nan_to_num((estimate[..., 2] - estimate[..., 1]) / 2, posinf=np.inf))


def chance_margin(estimate: Floats) -> Floats:
    """How far chance moves it: about three standard errors, as many are looked at together."""
    return 1.5 * half_width(estimate)


def student(count: ArrayLike) -> Floats:
    """The multiple of the standard error for a mean of `count` values; NaN for fewer than 2."""
    distinct, back = np.unique(count, return_inverse=True)
    return np.asarray(stdtrit(distinct - 1.0, 0.975)[back].reshape(np.shape(count)), dtype=float)


def mean_of(samples: Floats) -> Floats:
    """The mean over the last axis with Student's interval, NaN left out."""
    values = np.array(samples, dtype=float, order="C")
    missing = np.isnan(values)
    count, values[missing] = values.shape[-1] - count_along(missing), 0
    with np.errstate(all="ignore"):
        mean = values.sum(axis=-1) / count
        values -= mean[..., None]
        values[missing] = 0
        squares = np.square(values, out=values).sum(axis=-1)
        return around(mean, student(count) * np.sqrt(squares / (count - 1) / count))


def settled_mean(samples: Floats, trends: Floats) -> Floats:
    """A mean of time averages, widened by any trend within them that is beyond chance."""
    mean, trend = mean_of(samples), mean_of(trends)
    excess = np.fmax(abs(trend[..., 0]) - chance_margin(trend), 0)
    return around(mean[..., 0], half_width(mean) + excess + 1e-9 * abs(mean[..., 0]))


def wilson(hits: ArrayLike, count: ArrayLike) -> Floats:
    """A proportion with Wilson's score interval, which stays honest at 0 and 1."""
    n = np.asarray(count, dtype=float)
    with np.errstate(all="ignore"):
        p = np.asarray(hits) / n
        centre = (p + Z**2 / (2 * n)) / (1 + Z**2 / n)
        half = Z * np.sqrt(p * (1 - p) / n + Z**2 / (4 * n**2)) / (1 + Z**2 / n)
    return bounded(p, np.where(p == 0, 0, centre - half), np.where(p == 1, 1, centre + half))


def proportion_with_unknowns(hits: ArrayLike, unknown: ArrayLike, count: ArrayLike) -> Floats:
    """The share that is known to have; the interval allows the unknown to have done so too."""
    value = np.where(np.less(unknown, count), wilson(hits, count)[..., 0], np.nan)
    return bounded(value, wilson(hits, count)[..., 1], wilson(np.add(hits, unknown), count)[..., 2])


def censored_median(times: Floats) -> Floats:
    """The median over the last axis, where ∞ is "not within the run", by order statistics."""
    n = times.shape[-1]
    ordered = np.sort(times, axis=-1)
    ranks = np.arange(max(0, n // 2 - int(np.sqrt(n)) - 2), n // 2 + 1)
    outside = ranks[bdtr(ranks, n, 0.5) <= 0.025]
    if len(outside):
        low, high = ordered[..., outside[-1]], ordered[..., n - 1 - outside[-1]]
    else:
        low, high = np.zeros(times.shape[:-1]), np.full(times.shape[:-1], np.inf)
    median = ordered[..., (n - 1) // 2]
    return np.where(np.isfinite(median)[..., None], bounded(median, low, high), np.nan)
