"""How the results are cut into blocks, and the arrays that the blocks fill.

A block is a box of sweep points by a run of paths. It owns one chunk of each array (several
of `trajectory`), so no file ever has two writers.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensembles.arrays import Integers
from ensembles.kernel import histogram
from ensembles.store.chunks import ArraySpec
from ensembles.store.names import reserved_names, stored_name

RECEIPTS, PARTIAL_MOMENTS = "blocks/receipt", "blocks/moments"
ORDER, EXTENTS, HISTOGRAMS = "blocks/order", "blocks/extents", "blocks/histograms"
# The rows of a block's moments. The last two count paths: their columns are the species, "any",
# and then the observables, if one has a threshold.
MOMENTS = ("count", "mean", "squared_deviations", "alive", "extinct")


class PathArray(NamedTuple):
    """An array of floats by path, and then along `axis`: species, observable or drawn_parameter."""

    name: str
    axis: str
    description: str


ENDS = (
    PathArray("initial", "species", "the state at t = 0"),
    PathArray("final", "species", "the state at t_end"),
)
DRAWS = PathArray("parameter_draws", "drawn_parameter", "the parameters that each path drew")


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
    # The length of that dimension, which has the auxiliary variables too.
    species: int
    observables: int
    cells: tuple[int, ...]
    outputs: tuple[PathArray, ...]
    # The names that the store may use beside these and the reserved ones.
    later_names: tuple[str, ...]
    drawn_parameters: int = 0
    # The values that a block keeps of each saved time, for quantiles.
    ranks: int = 0
    has_histograms: bool = False

    @property
    def watches_observables(self) -> bool:
        return "observed_extinction_time" in (output.name for output in self.outputs)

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
        after_any = self.observables if self.watches_observables else 0
        return self.species + 1 + max(self.species if self.cells else 0, after_any)

    @property
    def own_names(self) -> set[str]:
        """The arrays that are ours; a user may have added others to the store."""
        later = (*self.later_names, *(output.name for output in self.outputs))
        reserved = reserved_names(self.swept, bool(self.cells))
        return {*reserved, *self.swept, *(stored_name(name, self.swept) for name in later)}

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
        name, attributes = stored_name(name, self.swept), {"description": description}
        return ArraySpec(name, (*self.swept, *axes), shape, chunks, dtype, attributes)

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
        """The arrays that blocks write, in that order, by their names before any gives way."""
        species = {"species": self.species}
        space = {f"s{axis + 1}": cells for axis, cells in enumerate(self.cells)}
        axes = {"kept_path": self.kept, "time": self.saves, **species, **space}
        trajectory = self.by_point("trajectory", axes, "the first keep_paths paths")
        arrays = {"trajectory": self._cut(trajectory, self.kept_chunk)}
        sizes = species | {"observable": self.observables, DRAWS.axis: self.drawn_parameters}
        for name, axis, description in self.outputs:
            dimension = stored_name(axis, self.swept)
            arrays[name] = self.by_path(name, {dimension: sizes[axis]}, description)
        arrays["failed"] = self.by_path("failed", {}, "the path became infinite or NaN", "bool")
        block = {"block": self.blocks_per_box}
        axes = {**block, "moment": len(MOMENTS), "time": self.saves, "column": self.series_columns}
        moments = self.by_point(PARTIAL_MOMENTS, axes, ", ".join(MOMENTS))
        arrays[PARTIAL_MOMENTS] = self._cut(moments, 1)
        summaries = {
            ORDER: (
                {"rank": min(self.ranks, self.block_paths), "time": self.saves, **species},
                "float64",
            ),
            EXTENTS: ({**species, "extent": len(histogram.EXTENTS)}, "float64"),
            HISTOGRAMS: (
                {**species, "half": 2, "group": histogram.GROUPS, "bin": histogram.BINS},
                "int32",
            ),
        }
        for name in [ORDER] * bool(self.ranks) + [EXTENTS, HISTOGRAMS] * self.has_histograms:
            axes, dtype = summaries[name]
            axes = {stored_name(axis, self.swept): size for axis, size in (block | axes).items()}
            arrays[name] = self._cut(
                self.by_point(name, axes, "to be merged over blocks", dtype), 1
            )
        arrays["done"] = self.by_path("done", {}, "the path has been run", "bool")
        receipts = self.by_point(RECEIPTS, {**block, "entry": 2}, "paths done, digest", "int64")
        return arrays | {RECEIPTS: self._cut(receipts, 1)}
