"""What is kept of spatial paths as they run: the kernel's summaries, taken of the spatial mean."""

import numpy as np

from ensembles.arrays import Flags, Floats, Integers
from ensembles.kernel.paths import Paths, first_lowest
from ensembles.runner.setup import Setup
from ensembles.schemes.boundary import BARRIER_SHIFT, ESCAPE


class FieldRecord:
    """Fields are by (species, path), then cells. `target` is x* by (species, path)."""

    def __init__(
        self, setup: Setup, start: Floats, clipped: Flags, target: Floats, kept: Integers
    ) -> None:
        self._clock, self._kept = setup.clock, kept
        (n, rows), self.axes = start.shape[:2], tuple(range(2, start.ndim))
        self._target = np.expand_dims(target, self.axes)
        self._thresholds = np.array(setup.thresholds)[:, None]
        self._initial = self._minimum = start.mean(axis=self.axes)
        self.hits = clipped.any(axis=self.axes) + np.zeros((n, rows))
        self._lowest = first_lowest(self._initial, self.hits > 0)
        self._extinction = np.full((n, rows), np.nan)
        self._failed = np.zeros(rows, dtype=bool)
        self._sums = np.zeros((2, n + len(setup.system.observables), rows))
        self._slots = {int(step): slot for slot, step in enumerate(self._clock.saved_steps)}
        self._saved, self._uneven = np.empty((2, rows, self._clock.saves, n))
        self._squares = np.empty((rows, self._clock.saves))
        self._fields = np.empty((len(kept), self._clock.saves, n, *start.shape[2:]))

    @property
    def extinct(self) -> Flags:
        return self._extinction >= 0

    def saves_at(self, step: int) -> bool:
        return step in self._slots

    def watch(
        self, step: int, mean: Floats, growth: Floats | float, variance: Floats | float
    ) -> None:
        """Test the thresholds. `growth` and `variance` are the mean's own, in unit time."""
        self._failed |= ~np.isfinite(mean).all(axis=0)
        room = mean - self._thresholds
        established = (room > 0) & ((growth <= 0) | (growth * room > ESCAPE * variance / 2))
        reach = mean - float(BARRIER_SHIFT) * np.sqrt(variance * self._clock.dt * (step > 0))
        reach = np.where((self._lowest < np.inf) | established, reach, np.inf)
        self._lowest = np.minimum(self._lowest, reach)
        self._extinction[(reach <= self._thresholds) & ~self.extinct & ~self._failed] = step

    def accumulate(self, step: int, means: Floats) -> None:
        """`means` has the species, then the observables."""
        clock = self._clock
        self._minimum = np.minimum(self._minimum, means[: len(self._minimum)])
        windows = [(clock.burn_in_steps, clock.midpoint), (clock.midpoint, clock.steps)]
        for total, (first, last) in zip(self._sums, windows, strict=True):
            if first <= step <= last and first < last:
                total += means / 2 if step in (first, last) else means

    def save(self, step: int, mean: Floats, fields: Floats) -> None:
        slot, poison = self._slots[step], np.where(self._failed, np.nan, 0)
        self._saved[:, slot] = (mean + poison).T
        self._uneven[:, slot] = (fields.std(axis=self.axes) + poison).T
        squares = ((fields - self._target) ** 2).mean(axis=self.axes)
        self._squares[:, slot] = squares.sum(axis=0) + poison
        self._fields[:, slot] = fields.swapaxes(0, 1)[self._kept]
        self._fields[self._failed[self._kept], slot] = np.nan

    def paths(self) -> Paths:
        return Paths(
            saved=self._saved,
            squares=self._squares,
            initial=self._initial.T,
            minimum=self._minimum.T,
            continuous_minimum=self._lowest.T,
            extinction_time=self._clock.time_of(self._extinction).T,
            zero_hits=self.hits.T,
            window_sums=self._sums.transpose(2, 0, 1),
            fields=self._fields,
            unevenness=self._uneven,
        )
