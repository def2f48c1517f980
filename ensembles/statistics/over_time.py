"""What a run of paths says of the saved times: moments, values in order, and histograms."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.kernel.histogram import Grid, added
from ensembles.kernel.moments import merge_in_order
from ensembles.kernel.order import OrderTree, quantiles_of

# Counts by (half, group, bin).
Histogram = tuple[Grid, Integers]


@dataclass(frozen=True)
class OverTime:
    paths: range
    # By (moment, point, time, column); see `layout.MOMENTS`.
    moments: Floats
    # By (point, rank, time, variable).
    ordered: Floats | None
    # For each point, each variable's.
    histograms: list[Histogram]

    def quantiles(self, shares: Sequence[float]) -> Floats:
        """By (point, time, variable, share), among the paths that have not failed."""
        assert self.ordered is not None
        counts = self.moments[0, ..., : self.ordered.shape[-1]]
        values = self.ordered.reshape(*self.ordered.shape[:2], -1)
        found = quantiles_of(len(self.paths), values, counts.reshape(len(counts), -1), shares)
        return found.reshape(*counts.shape, -1)


def merged(parts: Iterable[OverTime], ranks: int) -> OverTime:
    """Of consecutive runs of 2ᵏ paths, of which the last may be short. No bit depends on k."""
    tree, runs, histograms = OrderTree(ranks), list[range](), list[Histogram]()
    counts: Any = 0

    def statistical_rows() -> Iterator[Floats]:
        nonlocal counts, histograms
        for part in parts:
            runs.append(part.paths)
            counts = counts + part.moments[3:]
            if part.ordered is not None:
                tree.add(part.paths, part.ordered)
            own = part.histograms
            histograms = list(map(added, histograms, own)) if histograms else own
            yield part.moments[:3]

    moments = np.concatenate([merge_in_order(statistical_rows()), counts])
    paths = range(runs[0].start, runs[-1].stop)
    return OverTime(paths, moments, tree.root() if ranks else None, histograms)
