"""A few values that stand for many in order, from which any quantile follows.

Sorted runs are merged in pairs up a fixed binary tree, and every other value is kept (Munro and
Paterson 1980). As for moments, a block is a whole subtree, so the cut changes no bit. No scale is
assumed. ∞ stands for no value.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from ensembles.arrays import Floats, Integers, aligned_empty
from ensembles.kernel.builder import Array, Function
from ensembles.kernel.machine import Native, Target, compiled_once, current_target
from ensembles.kernel.moments import padded_empty
from ensembles.kernel.values import LANES, Type, Value, constant

_GROUP, _TABLES = 8, ("first", "sorting", "merging")
# In paths. A column's values lie far apart, so the CPU does not foresee them.
_AHEAD = 24
# Pairs to put in order within a group: to sort one that rises and falls, and to sort any.
_MERGE = [(i, i + gap) for gap in (4, 2, 1) for i in range(_GROUP) if not i & gap]
_SORT = [(i, i ^ mask) for mask in (1, 3, 1, 7, 2, 1) for i in range(_GROUP) if i < i ^ mask]
# The first path, the paths that there is room for, and the values.
_Node = tuple[int, int, Floats]


def span_of(paths: int) -> int:
    """The paths that the least subtree with so many has room for."""
    return 1 << (paths - 1).bit_length()


def in_order(values: Floats, points: int, first: int, size: int, is_sorted: bool = False) -> Floats:
    """By (point, rank, column), up to `size` ranks. `values` are as for `moments_of`.

    `first` is the number of each point's first path. `is_sorted` holds for each `size` of them.
    """
    paths, columns = len(values) // points, values[0].size
    span, width = span_of(paths), -(-columns // LANES) * LANES
    kept = min(size, span)
    span, size = max(span, _GROUP), max(kept, _GROUP)
    runs = () if is_sorted else tuple(1 << k for k in range(3, size.bit_length()))
    tables = _groups(runs[:1], size), _groups(runs[1:], size), _groups((2 * size,), 2 * size)
    out = np.empty((points, size, width))
    _tree(current_target())(
        values=values,
        out=out,
        work=aligned_empty((2 + (span // size).bit_length()) * size * LANES, np.float64),
        **dict(zip(_TABLES, tables, strict=True)),
        points=points,
        paths=paths,
        span=span,
        first_leaf=first // size,
        columns=columns,
        width=width,
        size=size,
    )
    return out[:, :kept, :columns]


class OrderTree:
    """Finishes the tree over blocks, holding one run of up to `size` ranks for each level."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._stack: list[_Node] = []

    def add(self, paths: range, values: Floats) -> None:
        stack, span = self._stack, span_of(len(paths))
        node = paths.start, span, values[:, : min(self._size, span)]
        while stack and stack[-1][1] == node[1]:
            node = self._joined(*stack.pop(), node[2])
        stack.append(node)

    def root(self) -> Floats:
        *stack, node = self._stack
        while stack:
            while node[1] < stack[-1][1]:
                node = self._joined(*node, np.full(node[2].shape, np.inf))
            node = self._joined(*stack.pop(), node[2])
        return node[2]

    def _joined(self, first: int, span: int, *runs: Floats) -> _Node:
        if span < (size := self._size):
            return first, 2 * span, np.sort(np.concatenate(runs, axis=1), axis=1)
        points, _, *rest = runs[0].shape
        both = padded_empty(points * 2 * size, *rest)
        np.concatenate(runs, axis=1, out=both.reshape(points, -1, *rest))
        halved = in_order(both, points, first // span * size, size, is_sorted=True)
        return first, 2 * span, halved.reshape(runs[0].shape)


def quantiles_of(paths: int, values: Floats, counts: Floats, shares: Sequence[float]) -> Floats:
    """By (point, column, share). `counts` are of the paths with a value, by (point, column)."""
    weight = span_of(paths) // values.shape[1]
    last, ranks = (values < np.inf).sum(axis=1)[..., None] - 1, counts[..., None] * shares / weight
    # The root keeps the lower value of each pair.
    ranks = ranks - 0.25 if weight > 1 else np.ceil(ranks - 1e-9) - 1
    ranks = np.minimum(ranks, last).clip(min=0)
    low, high = (
        np.take_along_axis(values.swapaxes(1, 2), end(ranks).astype(np.int64), axis=2)
        for end in (np.floor, np.ceil)
    )
    with np.errstate(all="ignore"):
        between = low + (high - low) * (ranks % 1)
        return np.asarray(np.where((low % 1 == 0) & (high % 1 == 0), between.round(), between))


@cache
def _groups(runs: tuple[int, ...], rows: int) -> Integers:
    """Batcher's bitonic merges into runs of these lengths in turn, as groups of rows to exchange.

    A group spans three levels of the network, and is listed backwards in a run that is to fall.
    The first entry is the table's length.
    """
    groups, numbers = [np.zeros((0, _GROUP), dtype=np.int64)], np.arange(rows)
    for run in runs:
        for level in range(run.bit_length() - 4, -3, -3):
            gap = 1 << max(level, 0)
            own = numbers.reshape(-1, _GROUP, gap).swapaxes(1, 2).reshape(-1, _GROUP)
            groups.append(np.where(own[:, :1] & run, own[:, ::-1], own))
    table = np.concatenate(groups).ravel()
    return np.append(len(table) + 1, table).astype(np.int64)


def _exchange(
    code: Function, rows: Array, lanes: int, groups: Array, pairs: Sequence[tuple[int, int]]
) -> None:
    with code.count(1, groups.load(), _GROUP) as k:
        places = [rows.at(groups.load(k + i) * lanes) for i in range(_GROUP)]
        x = [place.load(0, lanes) for place in places]
        for i, j in pairs:
            x[i], x[j] = x[i].lesser(x[j]), x[i].greater(x[j])
        for place, own in zip(places, x, strict=True):
            place.store(0, own)


@compiled_once
def _tree(target: Target) -> Native:
    """`work` has the present run, room for its sibling, and then one waiting run for each level."""
    # One register's worth, so that a group of rows stays in registers and a run in the cache.
    code, lanes = Function(), target.register_bits // 64
    values, out, work = map(code.array_argument, ("values", "out", "work"))
    first, sorting, merging = (code.array_argument(name, "i64") for name in _TABLES)
    points, paths, span, first_leaf, columns, width, size = map(
        code.integer_argument, ("points", "paths", "span", "first_leaf", "columns", "width", "size")
    )
    run, absent = size * lanes, constant(code, Type("double", lanes), np.inf)

    def copy(source: Array, stride: Value | int, to: Array, step: Value | int = lanes) -> None:
        with code.count(0, size) as row:
            to.store(row * step, source.load(row * stride, lanes))

    with (
        code.count(0, points) as point,
        code.count(0, columns, lanes) as column,
    ):
        with code.count(0, span / size) as leaf:
            with code.count(0, size) as row:
                path = leaf * size + row
                x = values.load((point * paths + path.lesser(paths - 1)) * columns + column, lanes)
                values.prefetch((point * paths + path + _AHEAD) * columns + column)
                # Adding zero turns −0 into 0, which would otherwise tie with it.
                work.store(row * lanes, (path < paths).select((x + 0.0).lesser(absent), absent))
            _exchange(code, work, lanes, first, _SORT)
            _exchange(code, work, lanes, sorting, _MERGE)
            digits, number, level = map(code.variable, (leaf, leaf + first_leaf, run * 2))
            with code.repeat_while(lambda: (digits.get() & 1) > 0):
                copy(work.at(level.get() + run - lanes), -lanes, work.at(run))
                _exchange(code, work, lanes, merging, _MERGE)
                for counter in (digits, number):
                    counter.set(counter.get() >> 1)
                copy(work.at((number.get() & 1) * lanes), 2 * lanes, work)
                level.set(level.get() + run)
            copy(work, lanes, work.at(level.get()))
        copy(work, lanes, out.at(point * size * width + column), width)
    return Native(code, target)
