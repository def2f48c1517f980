"""One variable's law over a stretch of time, from its counts in groups of independent paths."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.kernel.histogram import Grid
from ensembles.statistics.intervals import bounded, student


@dataclass(frozen=True)
class Law:
    """Bins that touch. A whole number n has the bin from n − ½ to n + ½."""

    edges: Floats
    # By (half of the time, group, bin).
    counts: Floats
    # By (half, group): at exactly zero. Whole numbers have a bin for that instead.
    zeros: Floats
    is_whole: bool

    @classmethod
    def of(cls, grid: Grid, counts: Integers) -> "Law":
        used = np.flatnonzero(counts.any(axis=(0, 1)))
        own = counts[..., used].astype(float)
        own, zeros = own[:, own.any(axis=(0, 2))], np.zeros((2, own.any(axis=(0, 2)).sum()))
        near, far = grid.edges_of(used)
        if is_whole := grid.is_whole and grid.extent[0] < 2**50:
            signs = np.where(near < 0, -1, 1)
            near, far = signs * (np.ceil([abs(near), np.where(far == 0, 1, abs(far))]) - 0.5)
        elif len(used) and used[0] == 0:
            zeros, own, near, far = own[..., 0], own[..., 1:], near[1:], far[1:]
        edges = np.unique([near, far])
        whole = np.zeros((*own.shape[:2], max(len(edges) - 1, 0)))
        whole[..., np.searchsorted(edges, np.minimum(near, far))] = own
        return cls(edges, whole, zeros, is_whole)

    @cached_property
    def totals(self) -> Floats:
        """By bin."""
        return np.asarray(self.counts.sum(axis=(0, 1)))

    @cached_property
    def sizes(self) -> Floats:
        """By (half, group)."""
        return np.asarray(self.counts.sum(axis=2) + self.zeros)

    @property
    def middles(self) -> Floats:
        return self.edges[:-1] / 2 + self.edges[1:] / 2

    @property
    def density(self) -> Floats:
        return np.asarray(self.totals / self.sizes.sum() / np.diff(self.edges))

    def means(self, sums: Floats) -> Floats:
        """From sums by (group, …): the mean over all groups, and then without each."""
        sizes = leaving_out(self.sizes.sum(axis=0))
        return np.asarray((leaving_out(sums).T / sizes).T)

    def below(self, levels: Floats, or_at: bool = True) -> Floats:
        """Counts by (half, group, level)."""
        levels = levels + (0.5 if or_at else -0.5) * self.is_whole
        is_zero_under = levels >= 0 if or_at else levels > 0
        places = np.interp(levels, self.edges, np.arange(len(self.edges)))
        bins = np.minimum(places.astype(int), len(self.edges) - 2)
        rising = self._rising[..., bins] - (bins + 1 - places) * self.counts[..., bins]
        return np.asarray(rising + self.zeros[..., None] * is_zero_under)

    @cached_property
    def _rising(self) -> Floats:
        return self.counts.cumsum(axis=2)

    def quantiles(self, shares: Floats) -> Floats:
        zeros, rising = self.zeros.sum(), np.append(0, self.totals.cumsum())
        past_zero = np.clip(shares, 0, 1) * self.sizes.sum() - np.interp(0, self.edges, rising)
        ranks = np.clip(shares, 0, 1) * self.sizes.sum() - np.clip(past_zero, 0, zeros)
        bins = np.clip(np.searchsorted(rising, ranks) - 1, 0, len(self.totals) - 1)
        part, low, high = (ranks - rising[bins]) / self.totals[bins], *self.edges[[bins, bins + 1]]
        found = np.where(high > 2 * abs(low), abs(low) * (high / abs(low)) ** part, 0)
        found = np.where(
            (low > 0) & (found > 0) & (not self.is_whole), found, low + part * (high - low)
        )
        found = np.where((past_zero >= 0) & (past_zero < zeros), 0, found)
        return (
            np.maximum(np.ceil(found - 0.5), self.edges[0] + 0.5) + 0.0 if self.is_whole else found
        )

    def merged(self, most: int, in_logs: bool = False) -> "Law":
        """Into bins that are even in share and in length together; and in ratio, if asked."""
        if len(self.totals) <= most:
            return self
        shares = np.append(0, self.totals.cumsum()) / self.totals.sum()
        ends = self.edges[
            [np.searchsorted(shares, 1e-4, "right") - 1, np.searchsorted(shares, 1 - 1e-4)]
        ]
        inner = self.edges.clip(*ends)
        scales = [shares, inner, *[np.log(inner)] * bool(in_logs and ends[0] > 0)]
        measure = np.sum([(own - own[0]) / (own[-1] - own[0]) for own in scales], axis=0)
        places = np.interp(np.linspace(0, len(scales), most + 1), measure, np.arange(len(measure)))
        cuts = np.unique([0, *np.nan_to_num(places[1:-1]).round().astype(int), len(self.totals)])
        counts = np.add.reduceat(self.counts, cuts[:-1], axis=2)
        return replace(self, edges=self.edges[cuts], counts=counts)


def leaving_out(sums: Floats) -> Floats:
    """The total over the first axis, and then the total without each entry."""
    return np.asarray(sums.sum(axis=0) - np.concatenate([0 * sums[:1], sums]))


def jackknife_error(values: Floats) -> Floats:
    """From a statistic of all groups, and then without each."""
    return np.asarray(np.sqrt(len(values) - 2) * values[1:].std(axis=0))


def jackknifed(values: Floats, centre: float | None = None) -> Floats:
    centre = values[0] if centre is None else centre
    half = student(len(values) - 1) * jackknife_error(values)
    return bounded(centre, centre - half, centre + half)
