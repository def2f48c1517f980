"""What is known exactly of a linearisation's almost-sure growth rate."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ensembles.arrays import Flags, Floats, Integers
from ensembles.theory.linearisation import Linearisation
from ensembles.theory.mean_square import leading_rate

_SWEEPS = 40


def interacting_groups(linear: Linearisation) -> Iterator[tuple[Integers, Flags]]:
    """Points, and a set of variables that act on one another there. The fastest set decides."""
    count = linear.drift.shape[-1]
    links = (linear.drift != 0) | (linear.slopes != 0).any(axis=1) | np.eye(count, dtype=bool)
    reaches = np.linalg.matrix_power(links, count)
    patterns, back = np.unique(reaches & reaches.mT, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        for group in np.unique(pattern, axis=0):
            yield np.flatnonzero(back.ravel() == number), group


def balanced(linear: Linearisation) -> Linearisation:
    """One such set, in units where each variable gives as much as it gets (Osborne 1960).

    These are the same whatever the units of the file.
    """
    count = linear.drift.shape[-1]
    rate = abs(np.linalg.eigvals(linear.drift)).max(axis=1)[:, None, None] + 1e-300
    sizes = linear.drift**2 + (1 if linear.is_map else rate) * (linear.slopes**2).sum(axis=1)
    sizes, units = sizes * ~np.eye(count, dtype=bool), np.ones((len(sizes), count))
    for i in list(range(count)) * _SWEEPS * (count > 1):
        gets, gives = (sizes[:, i] * units).sum(axis=1), (sizes[:, :, i] / units).sum(axis=1)
        units[:, i] = np.sqrt(gets / gives)
    factors = np.sqrt(units[:, None, :] / units[:, :, None])
    return replace(linear, drift=linear.drift * factors, slopes=linear.slopes * factors[:, None])


def exact_exponent(linear: Linearisation) -> Floats:
    """Of one balanced set of a flow; NaN where there is no formula."""
    drift, slopes = linear.drift, linear.independent_slopes
    stratonovich = drift - (slopes @ slopes).sum(axis=1) / 2
    result = np.where(_commute(drift, slopes), leading_rate(stratonovich, False), np.nan)
    if drift.shape[-1] == 2:
        rows = np.isnan(result) & ~(slopes * (1 - np.eye(2))).any(axis=(1, 2, 3))
        result[rows] = _of_two(stratonovich[rows], slopes[rows])
    return result


def _commute(drift: Floats, slopes: Floats) -> Flags:
    """Then u(t) = exp((J − ½ΣBₖ²) t + ΣBₖWₖ) u(0), and the Wₖ grow more slowly than t."""
    result = np.ones(len(drift), dtype=bool)
    for k in range(slopes.shape[1]):
        if not result.any():
            break
        own, others = slopes[:, k, None], np.concatenate([drift[:, None], slopes[:, :k]], axis=1)
        rounding = 1e-13 * (abs(own) @ abs(others) + abs(others) @ abs(own))
        result &= (abs(own @ others - others @ own) <= rounding).all(axis=(1, 2, 3))
    return result


def _of_two(stratonovich: Floats, slopes: Floats) -> Floats:
    """Each variable's noise is a multiple of itself.

    The ratio u₂/u₁ then has a generalised inverse Gaussian density, and Khasminskii's integral over
    it is a ratio of Bessel functions. Where u turns, the same holds at an imaginary argument
    (Comtet, Luck, Texier and Tourigny 2013).
    """
    from scipy.special import kve  # Slow to import.

    own = np.sort(stratonovich.diagonal(axis1=1, axis2=2), axis=1)
    variance = ((slopes[:, :, 0, 0] - slopes[:, :, 1, 1]) ** 2).sum(axis=1)
    order = 2 * (own[:, 1] - own[:, 0]) / variance
    x = 4 * np.sqrt(stratonovich[:, 0, 1] * stratonovich[:, 1, 0] + 0j) / variance
    with np.errstate(all="ignore"):
        ratio, square = x * kve(order + 1, x) / kve(order, x), order**2 + x**2
        # Debye's expansion, where the functions overflow or lose their digits.
        expansion = order + np.sqrt(square) + x**2 / (2 * square)
        expansion += x**2 * (order**2 - x**2 / 4) / (2 * square**2 * np.sqrt(square))
    ratio = np.where(np.isfinite(ratio) & (abs(square) < 1e8), ratio, expansion)
    return np.asarray(own[:, 0] + variance / 4 * ratio.real)
