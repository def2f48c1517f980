"""What the experiment's own paths did, against which the verdicts are held."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Floats, Integers, count_along

NEEDED = ("initial", "final", "failed", "zero_hits")


@dataclass(frozen=True)
class Record:
    """Of one point. Shares are of all paths, and arrays are by variable."""

    # The final states of the paths that ended with the most of each variable, then with the least.
    extremes: Floats
    failed: float
    # Stepped below zero at some time; ended at exactly zero.
    went_below: Floats
    at_zero: Floats
    # Ended with at least a hundredth of what it began with.
    kept: Floats

    @classmethod
    def of_no_paths(cls, variables: int) -> "Record":
        return cls(np.empty((0, variables)), 0.0, *np.zeros((3, variables)))


@dataclass(frozen=True)
class Endings:
    """Counts over a run of paths, and its extremes by (point, variable, path)."""

    extremes: Floats
    events: Integers
    failed: Integers
    paths: int

    @classmethod
    def of(cls, slab: Mapping[str, NDArray[Any]]) -> "Endings":
        """From arrays by (point, variable, path)."""
        failed = count_along(slab["failed"])[:, 0]
        finals = np.where(slab["failed"], np.nan, slab["final"]) if failed.any() else slab["final"]
        events = (slab["zero_hits"] > 0, finals == 0, finals >= 0.01 * slab["initial"])
        counts = np.array([count_along(event) for event in events])
        return cls(_extremes(finals), counts, failed, finals.shape[2])

    def __add__(self, later: "Endings") -> "Endings":
        return Endings(
            _extremes(np.concatenate([self.extremes, later.extremes], axis=2)),
            self.events + later.events,
            self.failed + later.failed,
            self.paths + later.paths,
        )

    def records(self) -> list[Record]:
        """For each point."""
        return [
            Record(self.extremes[k].T, float(failed / self.paths), *self.events[:, k] / self.paths)
            for k, failed in enumerate(self.failed)
        ]


def _extremes(finals: Floats) -> Floats:
    highs = lows = finals
    if (is_unknown := np.isnan(finals)).any():
        highs, lows = np.where(is_unknown, -np.inf, finals), np.where(is_unknown, np.inf, finals)
    most, least = highs.argmax(axis=2), lows.argmin(axis=2)
    return np.take_along_axis(finals, np.hstack([most, least])[:, None], axis=2)
