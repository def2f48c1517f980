"""Read the finished blocks of one box of sweep points, never more than a slab at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Floats, Integers
from ensembles.kernel import histogram, order
from ensembles.kernel.moments import merge_in_order
from ensembles.store.layout import EXTENTS, HISTOGRAMS, ORDER, PARTIAL_MOMENTS, Block, Layout
from ensembles.store.store import Store


@dataclass(frozen=True)
class BoxReader:
    store: Store
    layout: Layout
    box: tuple[int, ...]
    blocks: Sequence[Block]

    @property
    def points(self) -> Integers:
        return self.layout.points_of(self.box).ravel()

    @property
    def paths(self) -> int:
        return sum(len(block.paths) for block in self.blocks)

    def block_values(self, name: str, block: Block) -> NDArray[Any]:
        """By (point, path, …)."""
        chunk = self.store.chunk(self.layout.arrays[name], block.index)
        return chunk.reshape(-1, *chunk.shape[len(self.box) :])

    def slabs(self, name: str, rows: slice | Integers, size: int) -> Iterator[NDArray[Any]]:
        """Runs of `size` paths by (point, species, path), whatever the size of a block."""
        held: list[NDArray[Any]] = []
        for block in self.blocks:
            held.append(np.atleast_3d(self.block_values(name, block)[rows]).swapaxes(1, 2).copy())
            last = block is self.blocks[-1]
            if last or sum(part.shape[2] for part in held) >= size:
                joined = np.concatenate(held, axis=2) if len(held) > 1 else held[0]
                stop = joined.shape[2] if last else joined.shape[2] // size * size
                yield from (joined[:, :, start : start + size] for start in range(0, stop, size))
                held = [joined[:, :, stop:]]

    def moments(self) -> Floats:
        """The blocks' moments merged, by (moment, point, time, column)."""
        counts: Any = 0

        def statistical_rows() -> Iterator[Floats]:
            nonlocal counts
            for block in self.blocks:
                part = self.block_values(PARTIAL_MOMENTS, block)[:, 0].swapaxes(0, 1)
                counts = counts + part[3:]
                yield part[:3]

        merged = merge_in_order(statistical_rows())
        return np.concatenate([merged, counts])

    def quantiles(self, counts: Floats, shares: Sequence[float]) -> Floats:
        """By (point, time, variable, share). `counts` are of the paths that have not failed."""
        # A partial run may lack blocks, so those that it has are numbered anew.
        size = self.layout.block_paths
        parts = (
            (range(k * size, k * size + len(block.paths)), self.block_values(ORDER, block)[:, 0])
            for k, block in enumerate(self.blocks)
        )
        weight, values = order.merge_in_order(parts, self.layout.ranks)
        values = values.reshape(*values.shape[:2], -1)
        found = order.quantiles_of(weight, values, counts.reshape(len(counts), -1), shares)
        return found.reshape(*counts.shape, -1)

    def histograms(self) -> list[tuple[histogram.Grid, Integers]]:
        """For each point, each variable's counts by (half, group, bin)."""
        totals: list[tuple[histogram.Grid, Integers]] = []
        for block in self.blocks:
            extents, counts = (self.block_values(name, block) for name in (EXTENTS, HISTOGRAMS))
            grids = (
                histogram.Grid(tuple(own))
                for own in extents.reshape(-1, extents.shape[-1]).tolist()
            )
            parts = list(zip(grids, counts.reshape(-1, *counts.shape[3:]), strict=True))
            totals = list(map(histogram.added, totals, parts)) if totals else parts
        return totals
