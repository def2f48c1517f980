"""Counts, means and sums of squared deviations over paths, in one fixed order.

Paths are taken 16 at a time, and these leaves are merged in pairs up a binary tree. A block
of 2ᵏ paths is a whole subtree, so the bits do not depend on how the paths were cut up.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from ensembles.arrays import Floats
from ensembles.kernel.builder import Array, Function
from ensembles.kernel.machine import Native, Target, compiled_once, current_target
from ensembles.kernel.values import LANES, Type, Value, constant

LEAF = 16

Numbers = TypeVar("Numbers", Floats, Value)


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
    width = -(-columns // LANES) * LANES
    out, waiting = np.empty((3, points, width)), np.empty((paths.bit_length(), 3, width))
    _tree(current_target())(
        values=values,
        out=out,
        waiting=waiting,
        points=points,
        paths=paths,
        columns=columns,
        width=width,
    )
    return out[..., :columns]


def compile_moments() -> None:
    """LLVM compiles one thing at a time, so what is short should not come after what is long."""
    _tree(current_target())


def _merged(
    first: Sequence[Numbers],
    second: Sequence[Numbers],
    maximum: Callable[[Numbers, float], Numbers],
) -> tuple[Numbers, Numbers, Numbers]:
    """The moments of two sets together, by the stable formula of Chan, Golub and LeVeque."""
    count, gap = first[0] + second[0], second[1] - first[1]
    shift = gap * (second[0] / maximum(count, 1.0))
    return count, first[1] + shift, (first[2] + second[2]) + first[0] * shift * gap


def _merge(first: Floats, second: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.stack(_merged(list(first), list(second), np.maximum))


def merge_in_order(parts: Iterable[Floats]) -> Floats:
    """Finish the tree over equal blocks, holding only one partial result for each level."""
    stack: list[tuple[int, Floats]] = []
    for part in parts:
        height = 0
        while stack and stack[-1][0] == height:
            part, height = _merge(stack.pop()[1], part), height + 1
        stack.append((height, part))
    total = stack.pop()[1]
    while stack:
        total = _merge(stack.pop()[1], total)
    return total


@compiled_once
def _tree(target: Target) -> Native:
    """As `merge_in_order` does for blocks: `waiting` holds one partial result for each level."""
    code = Function()
    values, out, waiting = map(code.array_argument, ("values", "out", "waiting"))
    points, paths, columns, width = map(
        code.integer_argument, ("points", "paths", "columns", "width")
    )
    with (
        code.count(0, points) as point,
        code.count(0, paths, LEAF) as first,
        code.count(0, columns, LANES) as column,
    ):
        rows = values.at((point * paths + first) * columns + column)
        leaf = _leaf(code, rows, (paths - first).lesser(LEAF), columns)
        moments, is_last = [code.variable(value) for value in leaf], first + LEAF >= paths
        # The binary digits of a leaf's number say at which levels a result is waiting.
        digits, level = code.variable(first / LEAF), code.variable(column)

        def is_waiting() -> Value:
            return (digits.get() & 1) > 0

        with code.repeat_while(lambda: is_waiting() | (is_last & (digits.get() > 0))):
            with code.when(is_waiting()):
                earlier = [waiting.load(level.get() + width * i, LANES) for i in range(3)]
                both = _merged(earlier, [moment.get() for moment in moments], Value.greater)
                for moment, value in zip(moments, both, strict=True):
                    moment.set(value)
            digits.set(digits.get() >> 1)
            level.set(level.get() + width * 3)
        for i, moment in enumerate(moments):
            waiting.store(level.get() + width * i, moment.get())
            with code.when(is_last):
                out.store((points * i + point) * width + column, moment.get())
    return Native(code, target)


def _leaf(code: Function, rows: Array, size: Value, stride: Value) -> tuple[Value, Value, Value]:
    zero = constant(code, Type("double", LANES), 0.0)
    count, origin, total, squares = (code.variable(zero) for _ in range(4))
    # Measured from one of its own values, a column of equal values has no spread at all.
    with code.count(0, size) as row:
        x = rows.load(row * stride, LANES)
        present = ~x.is_nan()
        origin.set((present & count.get().equals(0.0)).select(x, origin.get()))
        count.set(present.select(count.get() + 1.0, count.get()))
        total.set(present.select(total.get() + (x - origin.get()), total.get()))
    mean = origin.get() + total.get() / count.get().greater(1.0)
    with code.count(0, size) as row:
        x = rows.load(row * stride, LANES)
        squares.set(x.is_nan().select(squares.get(), (x - mean).fma(x - mean, squares.get())))
    return count.get(), mean, squares.get()
