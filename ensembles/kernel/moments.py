"""Counts, means and sums of squared deviations over paths, in one fixed order.

Paths are taken 16 at a time, and these leaves are merged in pairs up a binary tree. A block
of 2ᵏ paths is a whole subtree, so the bits do not depend on how the paths were cut up.
"""

import math
from collections.abc import Iterable

import numpy as np

from ensembles.arrays import Floats
from ensembles.kernel.builder import Function
from ensembles.kernel.machine import Native, Target, compiled_once, current_target
from ensembles.kernel.values import LANES, Type, constant

LEAF = 16


def padded_empty(*shape: int) -> Floats:
    """An array after whose end `moments_of` may read one vector."""
    size = math.prod(shape)
    return np.empty(size + LANES)[:size].reshape(shape)


def moments_of(values: Floats, points: int) -> Floats:
    """(count, mean, squared deviations) of each column over each point's paths, NaN left out.

    `values` comes from `padded_empty`, with the paths of a point together on its first axis.
    The result has shape (3, points, columns).
    """
    if not isinstance(values.base, np.ndarray) or values.base.size < values.size + LANES:
        raise ValueError("the values must come from padded_empty")
    paths, columns = len(values) // points, values[0].size
    count, width = -(-paths // LEAF), -(-columns // LANES) * LANES
    leaves = np.empty((count, 3, points, width))
    _leaves(current_target())(
        values=values, out=leaves, points=points, paths=paths, columns=columns, width=width
    )
    level = leaves.swapaxes(0, 1)
    while (count := level.shape[1]) > 1:
        merged = merge(level[:, 0 : count - 1 : 2], level[:, 1::2])
        level = np.concatenate([merged, level[:, -1:]], axis=1) if count % 2 else merged
    return level[:, 0, :, :columns]


def merge(first: Floats, second: Floats) -> Floats:
    """The moments of two sets together, by the stable formula of Chan, Golub and LeVeque."""
    merged = np.empty_like(first)
    with np.errstate(all="ignore"):
        count = np.add(first[0], second[0], out=merged[0])
        gap = second[1] - first[1]
        shift = gap * (second[0] / np.maximum(count, 1))
        np.add(first[1], shift, out=merged[1])
        np.add(first[2] + second[2], first[0] * shift * gap, out=merged[2])
    return merged


def merge_in_order(parts: Iterable[Floats]) -> Floats:
    """Finish the tree over equal blocks, holding only one partial result for each level."""
    stack: list[tuple[int, Floats]] = []
    for part in parts:
        height = 0
        while stack and stack[-1][0] == height:
            part, height = merge(stack.pop()[1], part), height + 1
        stack.append((height, part))
    total = stack.pop()[1]
    while stack:
        total = merge(stack.pop()[1], total)
    return total


@compiled_once
def _leaves(target: Target) -> Native:
    code = Function()
    values, out = code.array_argument("values"), code.array_argument("out")
    points, paths, columns, width = map(
        code.integer_argument, ("points", "paths", "columns", "width")
    )
    zero = constant(code, Type("double", LANES), 0.0)
    with (
        code.count(0, points) as point,
        code.count(0, paths, LEAF) as first,
        code.count(0, columns, LANES) as column,
    ):
        rows = values.at((point * paths + first) * columns + column)
        size = (paths - first).lesser(LEAF)
        count, origin, total, squares = (code.variable(zero) for _ in range(4))
        # Measured from one of its own values, a column of equal values has no spread at all.
        with code.count(0, size) as row:
            x = rows.load(row * columns, LANES)
            present = ~x.is_nan()
            origin.set((present & count.get().equals(0.0)).select(x, origin.get()))
            count.set(present.select(count.get() + 1.0, count.get()))
            total.set(present.select(total.get() + (x - origin.get()), total.get()))
        mean = origin.get() + total.get() / count.get().greater(1.0)
        with code.count(0, size) as row:
            x = rows.load(row * columns, LANES)
            squares.set(x.is_nan().select(squares.get(), (x - mean).fma(x - mean, squares.get())))
        for i, value in enumerate((count.get(), mean, squares.get())):
            out.store(((first / LEAF * 3 + i) * points + point) * width + column, value)
    return Native(code, target)
