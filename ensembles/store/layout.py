"""How the results are cut into blocks, and the arrays that the blocks fill.

A block is a box of sweep points by a run of paths. It owns one chunk of each array (several
of `trajectory`), so no file ever has two writers.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ensembles.arrays import Integers
from ensembles.store.chunks import ArraySpec
from ensembles.store.names import result_names

RECEIPTS, PARTIAL_MOMENTS = "blocks/receipt", "blocks/moments"
# The rows of a block's moments. The last two count paths; their extra column is "any species".
MOMENTS = ("count", "mean", "squared_deviations", "alive", "extinct")

_BY_SPECIES = {
    "initial": "the state at t = 0",
    "final": "the state at t_end",
    "minimum": "the least value at any step",
    "continuous_minimum": "the least value, allowing for dips between steps; inf if never present",
    "time_average": "the average over every step after burn_in",
    "time_average_trend": (
        "the average over the second half of that window less that over the first"
    ),
    "extinction_time": "when the threshold was first reached; NaN for a survivor or a failed path",
    "zero_hits": "the number of steps that went below zero",
}


@dataclass(frozen=True)
class Block:
    box: tuple[int, ...]
    number: int
    paths: range

    @property
    def index(self) -> tuple[int, ...]:
        return (*self.box, self.number)


@dataclass(frozen=True)
class Layout:
    swept: tuple[str, ...]
    sweep_shape: tuple[int, ...]
    box_shape: tuple[int, ...]
    paths: int
    block_paths: int
    kept: int
    kept_chunk: int
    saves: int
    species: int
    observables: int
    cells: tuple[int, ...]
    in_logs: bool

    @property
    def blocks_per_box(self) -> int:
        return -(-self.paths // self.block_paths)

    @property
    def box_grid(self) -> tuple[int, ...]:
        return self.arrays[RECEIPTS].grid[: len(self.swept)]

    @property
    def block_count(self) -> int:
        return math.prod(self.box_grid) * self.blocks_per_box

    @property
    def series_columns(self) -> int:
        """The species, |X − x*|², then each species' unevenness in a spatial model."""
        return self.species * (2 if self.cells else 1) + 1

    @property
    def own_names(self) -> set[str]:
        """The arrays that are ours; a user may have added others to the store."""
        return result_names(self.swept, bool(self.cells)) | set(self.swept)

    def boxes(self) -> Iterator[tuple[int, ...]]:
        return iter(np.ndindex(self.box_grid))

    def blocks_of(self, box: tuple[int, ...]) -> Iterator[Block]:
        for number, start in enumerate(range(0, self.paths, self.block_paths)):
            yield Block(box, number, range(start, min(start + self.block_paths, self.paths)))

    def blocks(self) -> Iterator[Block]:
        for box in self.boxes():
            yield from self.blocks_of(box)

    def points_of(self, box: tuple[int, ...]) -> Integers:
        """The numbers of a box's sweep points, in the box's shape."""
        numbers = np.zeros((), dtype=np.int64)
        for part, size in zip(self.arrays[RECEIPTS].region(box), self.sweep_shape, strict=True):
            numbers = numbers[..., None] * size + np.arange(part.start, part.stop)
        return numbers

    def kept_chunks(self, block: Block) -> range:
        """The chunks of `trajectory` along kept_path that a block owns."""
        stop = min(block.paths.stop, self.kept)
        if stop <= block.paths.start:
            return range(0)
        return range(block.paths.start // self.kept_chunk, -(-stop // self.kept_chunk))

    def keys_of(self, block: Block) -> list[str]:
        """The files of a block, all but its receipt."""
        trajectory = self.arrays["trajectory"]
        keys = [trajectory.key((*block.box, i)) for i in self.kept_chunks(block)]
        others = (a for a in self.arrays.values() if a.name not in ("trajectory", RECEIPTS))
        return [*keys, *(array.key(block.index) for array in others)]

    def by_point(
        self, name: str, axes: dict[str, int], description: str, dtype: str = "float64"
    ) -> ArraySpec:
        """An array over the sweep and further axes, with one chunk a box."""
        sizes = tuple(axes.values())
        shape, chunks = (*self.sweep_shape, *sizes), (*self.box_shape, *sizes)
        return ArraySpec(
            name, (*self.swept, *axes), shape, chunks, dtype, {"description": description}
        )

    def by_path(
        self, name: str, axes: dict[str, int], description: str, dtype: str = "float64"
    ) -> ArraySpec:
        """An array over the sweep, the paths and further axes, with one chunk a block."""
        array = self.by_point(name, {"path": self.paths, **axes}, description, dtype)
        return self._cut(array, self.block_paths)

    def _cut(self, array: ArraySpec, size: int) -> ArraySpec:
        axis = len(self.swept)
        return replace(array, chunks=(*array.chunks[:axis], size, *array.chunks[axis + 1 :]))

    @cached_property
    def arrays(self) -> dict[str, ArraySpec]:
        """The arrays that blocks write, in the order in which they write them."""
        species = {"species": self.species}
        space = {f"s{axis + 1}": cells for axis, cells in enumerate(self.cells)}
        axes = {"kept_path": self.kept, "time": self.saves, **species, **space}
        trajectory = self.by_point("trajectory", axes, "the first keep_paths paths")
        arrays = [self._cut(trajectory, self.kept_chunk)]
        arrays += [self.by_path(name, species, text) for name, text in _BY_SPECIES.items()]
        if self.observables:
            axes = {"observable": self.observables}
            arrays.append(self.by_path("observed", axes, "time averages of [observe]"))
        if self.in_logs:
            arrays.append(
                self.by_path("log_final", species, "ln of the state at t_end (log schemes)")
            )
        arrays.append(self.by_path("failed", {}, "the path became infinite or NaN", "bool"))
        block = {"block": self.blocks_per_box}
        axes = {**block, "moment": len(MOMENTS), "time": self.saves, "column": self.series_columns}
        arrays.append(self._cut(self.by_point(PARTIAL_MOMENTS, axes, ", ".join(MOMENTS)), 1))
        arrays.append(self.by_path("done", {}, "the path has been run", "bool"))
        receipts = self.by_point(RECEIPTS, {**block, "entry": 2}, "paths done, digest", "int64")
        arrays.append(self._cut(receipts, 1))
        return {array.name: array for array in arrays}
