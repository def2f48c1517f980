"""Means and spreads of more paths than fit in memory."""

import math
import operator
from itertools import accumulate

import numpy as np

from ensembles.arrays import Floats
from ensembles.statistics.intervals import Z, around, bounded, student


class RunningMoments:
    """Power sums about the first slab's mean, which is near enough to keep them stable.

    A slab's last axis is the paths, and NaN is left out. `products` are those of the deviations
    of each pair along the axis before it.
    """

    def __init__(self, slab: Floats, order: int = 2, with_products: bool = False) -> None:
        missing = np.isnan(slab)
        count = slab.shape[-1] - missing.sum(axis=-1)

        def about(origin: Floats) -> Floats:
            deviations = slab - origin[..., None]
            if missing.any():
                deviations[missing] = 0
            return deviations

        with np.errstate(all="ignore"):
            # From one of the values first, so that equal values have no spread at all.
            first = np.fmax.reduce(slab[..., :64], axis=-1)
            first = np.where(np.isnan(first), 0, first)
            self._origin = first + about(first).sum(axis=-1) / np.maximum(count, 1)
            power = deviations = about(self._origin)
            self._sums: list[Floats] = [count, deviations.sum(axis=-1)]
            for _ in range(order - 1):
                power = power * deviations
                self._sums.append(power.sum(axis=-1))
            rows = range(slab.shape[1]) if with_products else ()
            products = [(deviations[:, i, None] * deviations).sum(axis=-1) for i in rows]
            self._products = np.stack(products, axis=1) if products else None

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
        return self._sums[0]

    @property
    def offset(self) -> Floats:
        """The mean, less the origin."""
        with np.errstate(all="ignore"):
            return self._sums[1] / self.count

    @property
    def variance(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.maximum(self._sums[2] - self._sums[1] * self.offset, 0) / (self.count - 1)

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
