"""Counts of values in bins that follow a float's own bits, so that they serve any scale.

The grid depends only on the least and the greatest size, and more values can only make it coarser.
Counts from any blocks therefore add up to the same whole numbers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Floats, Integers
from ensembles.kernel.builder import Function
from ensembles.kernel.machine import Native, Target, compiled_once, current_target
from ensembles.kernel.values import LANES, Type, constant

# Paths are counted apart by their number modulo this, for intervals.
GROUPS = 16
# Each is a maximum, over the values that are not NaN.
EXTENTS = ("size", "minus_least_size", "minus_value", "fraction")
# Under the fine bins lie wide ones, of 16 octaves each. Zero has a bin of its own.
_FINE, _WIDE, _WIDE_SHIFT = 1024, 128, 56
_HALF = (_FINE + _WIDE) // 2
BINS = 1 + 2 * _HALF
# Values whose bins are found together: a cache line.
_AT_ONCE = 8


@dataclass(frozen=True)
class Grid:
    """The bins of one variable. With values of both signs, the negative have the second half."""

    extent: tuple[float, ...]

    @property
    def is_whole(self) -> bool:
        return not self.extent[3] > 0

    @cached_property
    def _ends(self) -> Integers:
        """The bits of the least size above zero, and of the greatest."""
        sizes = [-self.extent[1], self.extent[0]] if self.extent[0] > 0 else [1.0, 1.0]
        return np.array(sizes).view(np.int64)

    @cached_property
    def rule(self) -> tuple[int, int, int]:
        """The bits that a fine bin leaves open, the first such bin, and where they begin."""
        (least, most), is_signed = self._ends.tolist(), self.extent[2] > 0
        room, widest = (_HALF - _WIDE, 49) if is_signed else (_FINE, 48)
        floor = max(0, (most >> _WIDE_SHIFT) - 2) << _WIDE_SHIFT
        shift = max(0, (most - least).bit_length() - 11)
        while shift < widest and (most >> shift) - (least >> shift) >= room:
            shift += 1
        shift = min(shift, widest)
        return shift, max(least, floor) >> shift, floor

    def bins_of(self, values: Floats) -> Integers:
        (shift, first, floor), bits = self.rule, abs(values).view(np.int64)
        bins = np.where(bits < floor, bits >> _WIDE_SHIFT, _WIDE + (bits >> shift) - first)
        return np.where(values == 0, 0, 1 + bins + _HALF * (values < 0))

    def edges_of(self, bins: Integers) -> tuple[Floats, Floats]:
        """The end nearer zero, which is in the bin, and the other end."""
        (shift, first, _), is_negative = self.rule, (bins > _HALF) & (self.extent[2] > 0)
        own = bins - 1 - _HALF * is_negative
        shifts = np.where(own < _WIDE, _WIDE_SHIFT, shift)
        bits = np.where(own < _WIDE, own, own - _WIDE + first) << shifts
        ends = np.clip([bits, bits + (1 << shifts)], self._ends[0], self._ends[1] + 1)
        near, far = np.where(bins == 0, 0, ends.view(float) * np.where(is_negative, -1, 1))
        return near, far


def histograms_of(
    states: Floats, points: int, first: int, times: int
) -> tuple[Floats, NDArray[np.int32]]:
    """Of the last so many `times`. `states` are by (path, time, variable), from `padded_empty`.

    Gives the extents by (point, variable, extent), and counts by (point, variable, half of the
    times, group, bin). `first` is the number of each point's first path.
    """
    (rows, saves, variables), target = states.shape, current_target()
    columns, skipped = saves * variables, (saves - times) * variables
    width = -(-columns // LANES) * LANES + LANES
    extents = np.full((points, len(EXTENTS), width), -np.inf)
    common = {"values": states, "points": points, "paths": rows // points, "columns": columns}
    _extents(target)(**common, out=extents, skipped=skipped, width=width)
    extents = extents[..., skipped:columns].reshape(points, -1, times, variables).max(axis=2)
    extents = extents.swapaxes(1, 2) + 0.0
    rules = np.array([[Grid(tuple(own)).rule for own in point] for point in extents.tolist()])
    # For each column that counts: its grid's rule, and where its variable's half begins.
    time, variable = np.divmod(np.arange(width) % (times * variables), variables)
    halves = (np.arange(points)[:, None] * variables + variable) * 2 + (time >= times // 2)
    tables = np.concatenate([rules[:, variable], halves[..., None] * GROUPS * BINS], axis=2)
    # The last entry takes what is NaN.
    counts = np.zeros(points * variables * 2 * GROUPS * BINS + 1, dtype=np.int32)
    _count(target)(
        **common,
        tables=tables.swapaxes(1, 2).copy(),
        places=np.empty(width, dtype=np.int64),
        counts=counts,
        nowhere=len(counts) - 1,
        first=first,
        skipped=skipped,
        width=width,
    )
    return extents, counts[:-1].reshape(points, variables, 2, GROUPS, BINS)


def added(first: tuple[Grid, Integers], second: tuple[Grid, Integers]) -> tuple[Grid, Integers]:
    """Two histograms of one variable as one. Bins are on the last axis."""
    grid = Grid(tuple(map(max, first[0].extent, second[0].extent)))
    total = np.zeros(first[1].shape, dtype=np.int64)
    for own, counts in (first, second):
        if own.rule == grid.rule and (own.extent[2] > 0) == (grid.extent[2] > 0):
            total += counts
        elif len(used := np.flatnonzero(counts.any(axis=(0, 1)))):
            _move(current_target())(
                counts=np.ascontiguousarray(counts, dtype=np.int64),
                total=total,
                sources=used,
                places=grid.bins_of(own.edges_of(used)[0]),
                size=total.size,
                used=len(used),
            )
    return grid, total


@compiled_once
def _move(target: Target) -> Native:
    """In each row, add the counts in the bins `sources` to the total's bins `places`."""
    code = Function()
    counts, total, sources, places = (
        code.array_argument(name, "i64") for name in ("counts", "total", "sources", "places")
    )
    size, used = map(code.integer_argument, ("size", "used"))
    with code.count(0, size, BINS) as row, code.count(0, used) as k:
        place = total.at(row + places.load(k))
        place.store(0, place.load() + counts.load(row + sources.load(k)))
    return Native(code, target)


@compiled_once
def _extents(target: Target) -> Native:
    code = Function()
    values, out = map(code.array_argument, ("values", "out"))
    points, paths, columns, skipped, width = map(
        code.integer_argument, ("points", "paths", "columns", "skipped", "width")
    )
    nothing = constant(code, Type("double", LANES), -np.inf)
    with (
        code.count(0, points) as point,
        code.count(0, paths) as path,
        code.count(skipped, columns, LANES) as column,
    ):
        x = values.load((point * paths + path) * columns + column, LANES)
        size = abs(x)
        for i, own in enumerate((size, (size > 0.0).select(-size, nothing), -x, x - x.floor())):
            place = out.at((point * len(EXTENTS) + i) * width + column)
            place.store(0, own.greater(place.load(0, LANES)))
    return Native(code, target)


@compiled_once
def _count(target: Target) -> Native:
    """As `Grid.bins_of`. A group at a time, so that its counts stay in the cache."""
    code = Function()
    values, counts = code.array_argument("values"), code.array_argument("counts", "i32")
    tables, places = code.array_argument("tables", "i64"), code.array_argument("places", "i64")
    points, paths, columns, nowhere, first, skipped, width = map(
        code.integer_argument,
        ("points", "paths", "columns", "nowhere", "first", "skipped", "width"),
    )
    with (
        code.count(0, points) as point,
        code.count(0, GROUPS) as offset,
        code.count(offset, paths, GROUPS) as path,
    ):
        row = values.at((point * paths + path) * columns + skipped)
        group = ((first + offset) & (GROUPS - 1)) * BINS
        with code.count(0, columns - skipped, _AT_ONCE) as column:
            shift, first_bin, floor, start = (
                tables.load((point * 4 + i) * width + column, _AT_ONCE) for i in range(4)
            )
            x = row.load(column, _AT_ONCE)
            row.prefetch(column + columns * GROUPS)
            bits = abs(x).bits_as("i64")
            place = (bits < floor).select(bits >> _WIDE_SHIFT, (bits >> shift) - first_bin + _WIDE)
            place = (x < 0.0).select(place + (1 + _HALF), place + 1)
            place = bits.equals(0).select(0, place) + start + group
            places.store(column, x.is_nan().select(nowhere, place))
        with code.count(0, columns - skipped) as column:
            count = counts.at(places.load(column))
            count.store(0, count.load() + 1)
    return Native(code, target)
