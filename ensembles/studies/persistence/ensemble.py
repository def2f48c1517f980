"""What the experiment's own paths did, against which the verdicts are held."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Floats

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


def records(slabs: Iterable[Mapping[str, NDArray[Any]]]) -> list[Record]:
    """For each point, from runs of paths by (point, variable, path)."""
    extremes: Any = None
    counts: Any = 0
    failed: Any = 0
    paths = 0
    for slab in slabs:
        finals = np.where(slab["failed"], np.nan, slab["final"])
        candidates = np.concatenate([extremes, finals], axis=2) if paths else finals
        is_unknown = np.isnan(candidates)
        most = np.where(is_unknown, -np.inf, candidates).argmax(axis=2)
        least = np.where(is_unknown, np.inf, candidates).argmin(axis=2)
        extremes = np.take_along_axis(candidates, np.hstack([most, least])[:, None], axis=2)
        events = (slab["zero_hits"] > 0, finals == 0, finals >= 0.01 * slab["initial"])
        counts += np.array([np.count_nonzero(event, axis=2) for event in events])
        failed += slab["failed"].sum(axis=(1, 2))
        paths += finals.shape[2]
    return [
        Record(extremes[k].T, float(failed[k] / paths), *counts[:, k] / paths)
        for k in range(len(failed))
    ]
