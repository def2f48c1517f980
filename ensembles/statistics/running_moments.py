"""Means and spreads of more paths than fit in memory."""

import numpy as np

from ensembles.arrays import Floats
from ensembles.statistics.intervals import Z, around, bounded, student


class RunningMoments:
    """Power sums about the first slab's mean, which is near enough to keep them stable."""

    def __init__(self, order: int = 2) -> None:
        self._order = order
        self._origin: Floats | None = None
        self._sums: list[Floats] = []

    def add(self, values: Floats) -> Floats:
        """Take in a slab whose last axis is the paths; give its deviations, with 0 for NaN."""
        missing = np.isnan(values)
        count = values.shape[-1] - missing.sum(axis=-1)
        with np.errstate(all="ignore"):
            if self._origin is None:
                # From one of the values first, so that equal values have no spread at all.
                first = np.fmax.reduce(values[..., :64], axis=-1, keepdims=True)
                first = np.where(np.isnan(first), 0, first)
                shift = np.where(missing, 0, values - first).sum(axis=-1) / np.maximum(count, 1)
                self._origin = first + shift[..., None]
            deviations = values - self._origin
            deviations[missing] = 0
            sums, power = [count, deviations.sum(axis=-1)], deviations
            for _ in range(self._order - 1):
                power = power * deviations
                sums.append(power.sum(axis=-1))
            self._sums = (
                [a + b for a, b in zip(self._sums, sums, strict=True)] if self._sums else sums
            )
        return deviations

    @property
    def count(self) -> Floats:
        return self._sums[0]

    @property
    def offset(self) -> Floats:
        """The mean of the deviations that `add` gave."""
        with np.errstate(all="ignore"):
            return self._sums[1] / self.count

    @property
    def variance(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.maximum(self._sums[2] - self._sums[1] * self.offset, 0) / (self.count - 1)

    def mean(self) -> Floats:
        assert self._origin is not None
        with np.errstate(all="ignore"):
            half = student(self.count) * np.sqrt(self.variance / self.count)
            return around(self._origin[..., 0] + self.offset, half)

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
