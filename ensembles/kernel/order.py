"""A few values that stand for many in order, from which any quantile follows.

Sorted runs are merged in pairs up a fixed binary tree, and every other value is kept (Munro and
Paterson 1980). As for moments, a block is a whole subtree, so the cut changes no bit. No scale is
assumed. ∞ stands for no value.
"""

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.kernel.builder import Array, Function
from ensembles.kernel.machine import Native, Target, compiled_once, current_target
from ensembles.kernel.values import LANES, Type, Value, constant


def span_of(paths: int) -> int:
    """The paths that the least subtree with so many has room for."""
    return 1 << (paths - 1).bit_length()


def in_order(values: Floats, points: int, first: int, size: int) -> Floats:
    """By (point, rank, column), up to `size` ranks. `values` are as for `moments_of`.

    `first` is the number of each point's first path.
    """
    paths, columns = len(values) // points, values[0].size
    span, width = span_of(paths), -(-columns // LANES) * LANES
    size = min(size, span)
    out = np.empty((points, size, width))
    _tree(current_target())(
        values=values,
        out=out,
        work=_aligned((2 + (span // size).bit_length()) * size * LANES),
        **{name: _network(name, size) for name in ("sorting", "merging")},
        points=points,
        paths=paths,
        span=span,
        first_leaf=first // size,
        columns=columns,
        width=width,
        size=size,
    )
    return out[..., :columns]


def merge_in_order(parts: Iterable[tuple[range, Floats]], size: int) -> tuple[int, Floats]:
    """Finish the tree over blocks. Gives how many paths each value stands for, and the values."""

    def joined(first: int, span: int, *runs: Floats) -> tuple[int, int, Floats]:
        both = np.sort(np.concatenate(runs, axis=1), axis=1)
        return first, 2 * span, both[:, first // (2 * span) % 2 :: 2] if span >= size else both

    stack: list[tuple[int, int, Floats]] = []
    for paths, values in parts:
        span = span_of(len(paths))
        node = paths.start, span, values[:, : min(size, span)]
        while stack and stack[-1][1] == node[1]:
            node = joined(*stack.pop(), node[2])
        stack.append(node)
    node = stack.pop()
    while stack:
        while node[1] < stack[-1][1]:
            node = joined(*node, np.full(node[2].shape, np.inf))
        node = joined(*stack.pop(), node[2])
    return max(1, node[1] // size), node[2]


def quantiles_of(weight: int, values: Floats, counts: Floats, shares: Sequence[float]) -> Floats:
    """By (point, column, share). `counts` are of the paths with a value, by (point, column)."""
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


def _aligned(count: int) -> Floats:
    """On a cache line, so that no vector straddles two."""
    room = np.empty(count + 8)
    return room[-room.ctypes.data // 8 % 8 :][:count]


@cache
def _network(kind: str, size: int) -> Integers:
    """Batcher's odd–even pairs, to sort `size` rows or to merge two such runs; first their end."""
    rows = size * (1 + (kind == "merging"))
    runs = [size] if kind == "merging" else [1 << k for k in range(size.bit_length() - 1)]
    pairs = [
        row * LANES
        for run in runs
        for gap in (run >> k for k in range(run.bit_length()))
        for start in range(gap % run, rows - gap, 2 * gap)
        for low in range(start, min(start + gap, rows - gap))
        if low // (2 * run) == (low + gap) // (2 * run)
        for row in (low, low + gap)
    ]
    return np.array([len(pairs) + 1, *pairs], dtype=np.int64)


def _exchange(code: Function, rows: Array, network: Array) -> None:
    with code.count(1, network.load(), 2) as k:
        low, high = (rows.at(network.load(k + i)) for i in range(2))
        a, b = low.load(0, LANES), high.load(0, LANES)
        low.store(0, a.lesser(b))
        high.store(0, a.greater(b))


@compiled_once
def _tree(target: Target) -> Native:
    """`work` has the present run, room for its sibling, and then one waiting run for each level."""
    code = Function()
    values, out, work = map(code.array_argument, ("values", "out", "work"))
    sorting, merging = (code.array_argument(name, "i64") for name in ("sorting", "merging"))
    points, paths, span, first_leaf, columns, width, size = map(
        code.integer_argument, ("points", "paths", "span", "first_leaf", "columns", "width", "size")
    )
    run, absent = size * LANES, constant(code, Type("double", LANES), np.inf)

    def copy(source: Array, stride: Value | int, to: Array, step: Value | int = LANES) -> None:
        with code.count(0, size) as row:
            to.store(row * step, source.load(row * stride, LANES))

    with (
        code.count(0, points) as point,
        code.count(0, columns, LANES) as column,
    ):
        with code.count(0, span / size) as leaf:
            with code.count(0, size) as row:
                path = leaf * size + row
                x = values.load((point * paths + path.lesser(paths - 1)) * columns + column, LANES)
                # Adding zero turns −0 into 0, which would otherwise tie with it.
                work.store(row * LANES, (path < paths).select((x + 0.0).lesser(absent), absent))
            _exchange(code, work, sorting)
            digits, number, level = map(code.variable, (leaf, leaf + first_leaf, run * 2))
            with code.repeat_while(lambda: (digits.get() & 1) > 0):
                copy(work.at(level.get()), LANES, work.at(run))
                _exchange(code, work, merging)
                for counter in (digits, number):
                    counter.set(counter.get() >> 1)
                copy(work.at((number.get() & 1) * LANES), 2 * LANES, work)
                level.set(level.get() + run)
            copy(work, LANES, work.at(level.get()))
        copy(work, LANES, out.at(point * size * width + column), width)
    return Native(code, target)
