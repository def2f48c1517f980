"""Means and spreads of more paths than fit in memory."""

import math
import operator
from itertools import accumulate
from typing import Any

import numpy as np

from ensembles.arrays import Floats, count_along
from ensembles.statistics.intervals import Z, around, bounded, student

_FIRST_PATHS, _IN_CACHE = 2**12, 2**14


class RunningMoments:
    """Power sums about the mean of the first paths, which is near enough to keep them stable.

    A slab's last axis is the paths, and NaN is left out. `products` are those of the deviations
    of each pair along the axis before it.
    """

    def __init__(self, slab: Floats, order: int = 2, with_products: bool = False) -> None:
        missing = np.isnan(slab)
        has_gaps = missing.any()
        with np.errstate(all="ignore"):
            self._origin, parts = _centre(slab[..., :_FIRST_PATHS]), []
            if has_gaps and slab.shape[-1] > _FIRST_PATHS:
                are_few = missing[..., :_FIRST_PATHS].any(axis=-1)
                self._origin[are_few] = _centre(slab[are_few])
            for first in range(0, slab.shape[-1], _IN_CACHE):
                deviations = slab[..., first : first + _IN_CACHE] - self._origin[..., None]
                if has_gaps:
                    deviations[missing[..., first : first + _IN_CACHE]] = 0
                parts.append(_power_sums(deviations, order, with_products))
            sums = [sum(own[1:], own[0]) for own in zip(*parts, strict=True)]
        self._sums: list[Any] = [slab.shape[-1] - count_along(missing), *sums[:order]]
        self._products = np.stack(sums[order:], axis=1) if with_products else None

    def absorb(self, later: "RunningMoments") -> None:
        """Add another slab's sums, moved to this origin by the binomial theorem."""
        with np.errstate(all="ignore"):
            gap = np.where(later.count > 0, later._origin - self._origin, 0)
            # Not `**`, whose last bit differs between machines.
            powers = [1, *accumulate([gap] * (len(self._sums) - 1), operator.mul)]
            self._sums = [
                own + sum(math.comb(k, j) * powers[k - j] * later._sums[j] for j in range(k + 1))
                for k, own in enumerate(self._sums)
            ]
            if self._products is not None:
                cross = gap[:, :, None] * (later._sums[1] + later.count * gap / 2)[:, None, :]
                self._products = self._products + later._products + (cross + cross.mT)

    @property
    def count(self) -> Floats:
        return np.asarray(self._sums[0])

    @property
    def offset(self) -> Floats:
        """The mean, less the origin."""
        with np.errstate(all="ignore"):
            return np.asarray(self._sums[1] / self.count)

    @property
    def variance(self) -> Floats:
        with np.errstate(all="ignore"):
            squares: Floats = np.maximum(self._sums[2] - self._sums[1] * self.offset, 0)
            return squares / (self.count - 1)

    def mean(self) -> Floats:
        with np.errstate(all="ignore"):
            half = student(self.count) * np.sqrt(self.variance / self.count)
            return around(self._origin + self.offset, half)

    def covariance(self) -> Floats | None:
        if self._products is None:
            return None
        count, offset = self.count[..., None], self.offset
        with np.errstate(all="ignore"):
            centred = self._products - count * offset[:, :, None] * offset[:, None, :]
            return np.asarray(centred / (count - 1))

    def standard_deviation(self) -> Floats:
        """With an interval from the fourth moment, since these laws are seldom normal."""
        n, d = self.count, self.offset
        with np.errstate(all="ignore"):
            _, _, m2, m3, m4 = (total / n for total in self._sums)
            kurtosis = (m4 - 4 * d * m3 + 6 * d**2 * m2 - 3 * d**4) / (m2 - d**2) ** 2
            sd = np.sqrt(self.variance)
            spread = np.sqrt(np.maximum(kurtosis - (n - 3) / (n - 1), 0) / (n - Z))
            factor = np.where(sd > 0, np.exp(Z * spread / 2), 1)
            return bounded(sd, sd / factor, sd * factor)


def _centre(values: Floats) -> Floats:
    # From one of the values first, so that equal values have no spread at all.
    first = np.fmax.reduce(values[..., :64], axis=-1)
    first, missing = np.where(np.isnan(first), 0, first), np.isnan(values)
    deviations = values - first[..., None]
    deviations[missing] = 0
    count = np.maximum(values.shape[-1] - count_along(missing), 1)
    return np.asarray(first + deviations.sum(axis=-1) / count)


def _power_sums(deviations: Floats, order: int, with_products: bool) -> list[Floats]:
    """From the first power up, and then each row of products."""
    rows = range(deviations.shape[1]) if with_products else ()
    products = ((deviations[:, i, None] * deviations).sum(axis=-1) for i in rows)
    powers = accumulate([deviations] * order, operator.mul)
    return [*(power.sum(axis=-1) for power in powers), *products]
