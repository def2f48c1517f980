"""Read the finished blocks of one box of sweep points, never more than a slab at once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Integers
from ensembles.kernel import order
from ensembles.kernel.histogram import Grid
from ensembles.statistics.extinction import Slab
from ensembles.statistics.over_time import OverTime, merged
from ensembles.store.layout import EXTENTS, HISTOGRAMS, ORDER, PARTIAL_MOMENTS, Block, Layout
from ensembles.store.store import Store


@dataclass(frozen=True)
class BoxReader:
    store: Store
    layout: Layout
    box: tuple[int, ...]
    blocks: Sequence[Block]
    # For a piece of the box: the blocks before it.
    skipped: int = 0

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

    def slabs(self, names: Sequence[str], rows: slice | Integers, size: int) -> Iterator[Slab]:
        """Runs of `size` paths by (point, species, path), whatever the size of a block."""
        for parts in zip(*(self._slabs(name, rows, size) for name in names), strict=True):
            yield dict(zip(names, parts, strict=True))

    def _slabs(self, name: str, rows: slice | Integers, size: int) -> Iterator[NDArray[Any]]:
        left, filled = self.paths, 0
        for block in self.blocks:
            values = np.atleast_3d(self.block_values(name, block)[rows]).swapaxes(1, 2)
            while values.shape[2]:
                if not filled:
                    slab = np.empty((*values.shape[:2], min(size, left)), values.dtype)
                count = min(values.shape[2], slab.shape[2] - filled)
                slab[:, :, filled : filled + count] = values[:, :, :count]
                values, left = values[:, :, count:], left - count
                filled = (filled + count) % slab.shape[2]
                if not filled:
                    yield slab

    def pieces(self, wanted: int, least_paths: int = 1) -> list["BoxReader"]:
        """About so many runs of blocks, each a whole subtree of the tree that merges them."""
        size = max(-(-len(self.blocks) // wanted), least_paths // self.layout.block_paths)
        size = order.span_of(size)
        return [
            replace(self, blocks=self.blocks[k : k + size], skipped=self.skipped + k)
            for k in range(0, len(self.blocks), size)
        ]

    def beginning(self, paths: int) -> "BoxReader":
        return replace(self, blocks=self.blocks[: -(-paths // self.layout.block_paths)])

    def over_time(self) -> OverTime:
        return merged((self._over_time(k) for k in range(len(self.blocks))), self.layout.ranks)

    def _over_time(self, k: int) -> OverTime:
        block, layout = self.blocks[k], self.layout
        # A partial run may lack blocks, so those that it has are numbered anew.
        first, histograms = (self.skipped + k) * layout.block_paths, []
        if layout.has_histograms:
            extents, counts = (self.block_values(name, block) for name in (EXTENTS, HISTOGRAMS))
            grids = (Grid(tuple(own)) for own in extents.reshape(-1, extents.shape[-1]).tolist())
            histograms = list(zip(grids, counts.reshape(-1, *counts.shape[3:]), strict=True))
        return OverTime(
            range(first, first + len(block.paths)),
            self.block_values(PARTIAL_MOMENTS, block)[:, 0].swapaxes(0, 1),
            self.block_values(ORDER, block)[:, 0] if layout.ranks else None,
            histograms,
        )
