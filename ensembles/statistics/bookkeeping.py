"""Whether events kept their totals, and took only what was there, a slab of paths at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ensembles.model.conservation import Total
from ensembles.statistics.extinction import Slab
from ensembles.statistics.intervals import exact, wilson
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.running_moments import RunningMoments

# Of a total's size.
_ROUNDING = 1e-11


class Bookkeeping:
    def __init__(self, slab: Slab, totals: Sequence[Total]) -> None:
        self._totals, (_, self._variables, self._paths) = totals, slab["final"].shape
        self._largest: Any = np.nan
        self._culprits: Any = np.nan
        self._overdrawn: Any = 0
        if totals:
            start, end = slab["initial"], slab["final"]
            changes = np.stack([_change(total, start, end) for total in totals], axis=1)
            self._changes = RunningMoments(changes)
            self._largest = np.fmax.reduce(abs(changes), axis=-1)
        if (events := slab.get("overdrawing_event")) is not None:
            self._overdrawn = (events > 0).sum(axis=-1)
            self._culprits = np.fmin.reduce(events, axis=-1)

    def absorb(self, later: "Bookkeeping") -> None:
        if self._totals:
            self._changes.absorb(later._changes)
        self._paths += later._paths
        self._overdrawn = self._overdrawn + later._overdrawn
        self._largest = np.fmax(self._largest, later._largest)
        self._culprits = np.fmin(self._culprits, later._culprits)

    def write_to(self, outcome: Outcome) -> None:
        if self._totals:
            estimates = self._changes.mean(), exact(self._largest)
            for name, own in zip(("total_change", "largest_total_change"), estimates, strict=True):
                whole = np.full((len(own), self._variables, 3), np.nan)
                whole[:, [total.first for total in self._totals]] = own
                outcome.add(name, "species", whole)
        if np.any(self._overdrawn):
            shares = wilson(self._overdrawn, self._paths)
            shares[self._overdrawn == 0] = np.nan
            outcome.add("overdraw_fraction", "species", shares)
            outcome.add("overdrawing_event", "species", exact(self._culprits))


def _change(total: Total, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    terms = [(i, weight) for i, weight in enumerate(total.weights) if weight]
    with np.errstate(all="ignore"):
        change = sum(weight * (end[:, i] - start[:, i]) for i, weight in terms)
        size = sum(abs(weight * start[:, i]) for i, weight in terms)
        return np.where(abs(change) <= _ROUNDING * size, 0, change)
