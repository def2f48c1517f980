"""Expressions compiled for arrays, with the arithmetic of the path kernel."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.kernel.builder import Array, Function
from ensembles.kernel.constants import ConstantTable
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.machine import Native, Target, compiled_once, current_target
from ensembles.kernel.values import LANES
from ensembles.model.algebra import symbols_in
from ensembles.model.equations import Vector
from ensembles.model.functions import Elementary
from ensembles.model.numeric import Values
from ensembles.schemes.update import Stages


def evaluate(
    expressions: Vector,
    values: Values,
    rows: int,
    stages: Stages = (),
    swept: frozenset[sp.Symbol] = frozenset(),
) -> Floats:
    """The expressions, with shape (expressions, rows). Each value is a number or has `rows`.

    The `swept` have rows, but enter as constants, so a point has the bits of a run of its own.
    """
    varying = frozenset(symbol for symbol, value in values.items() if np.ndim(value))
    native, table = _compile(expressions, stages, varying, swept, current_target())
    padded = max(rows, LANES)
    columns = [np.ascontiguousarray(values[symbol], dtype=float) for symbol in table.varying]
    if any(column.shape != (rows,) for column in columns):
        raise ValueError(f"expected {rows} values for each symbol that varies")
    if rows < LANES:
        columns = [np.resize(column, LANES) for column in columns]
    out = np.empty((len(expressions), padded))
    addresses = np.array([column.ctypes.data for column in columns], dtype=np.uint64)
    native(shared=table.pack_shared(values), columns=addresses, out=out, rows=padded)
    return out[:, :rows]


def elementwise(function: type[Elementary], values: Floats) -> Floats:
    """One of our own functions on an array: NumPy's give other bits on other CPUs."""
    x = np.ascontiguousarray(values, dtype=float).ravel()
    x = x if len(x) >= LANES else np.resize(x, LANES)
    out = np.empty(len(x))
    columns = np.array([x.ctypes.data], dtype=np.uint64)
    _compiled_function(function, current_target())(shared=0, columns=columns, out=out, rows=len(x))
    return np.asarray(out[: values.size].reshape(values.shape))


@compiled_once
def _compiled_function(function: type[Elementary], target: Target) -> Native:
    x = sp.Symbol("x")
    return _compile((function(x),), (), frozenset([x]), frozenset(), target)[0]


def pointwise(
    expressions: Vector, variables: Sequence[sp.Symbol], constants: Values
) -> Callable[[float, Floats], Floats]:
    """A function of one point (variables[0], variables[1:]) with little overhead, for SciPy."""
    point = np.zeros((len(variables), LANES))
    call = on_table(expressions, variables, point, constants)

    def function(first: float, rest: Floats) -> Floats:
        point[0, 0], point[1:, 0] = first, rest
        return call()[:, 0].copy()

    return function


def on_table(
    expressions: Vector,
    variables: Sequence[sp.Symbol],
    table: Floats,
    constants: Values,
    stages: Stages = (),
) -> Callable[[], Floats]:
    """A call that reads `table[variable]` as it then is, and gives the same array each time.

    The table has at least LANES columns.
    """
    native, order = _compile(
        expressions, stages, frozenset(variables), frozenset(), current_target()
    )
    rows = {symbol: row.ctypes.data for symbol, row in zip(variables, table, strict=True)}
    out = np.empty((len(expressions), table.shape[1]))
    call = native.bound(
        shared=order.pack_shared(constants),
        columns=np.array([rows[symbol] for symbol in order.varying], np.uint64),
        out=out,
        rows=table.shape[1],
    )

    def function(_alive: Floats = table) -> Floats:
        call()
        return out

    return function


@compiled_once
def _compile(
    expressions: Vector,
    stages: Stages,
    varying: frozenset[sp.Symbol],
    swept: frozenset[sp.Symbol],
    target: Target,
) -> tuple[Native, ConstantTable]:
    used = symbols_in([*expressions, *(value for _, value in stages)])
    table = ConstantTable.of(used - {symbol for symbol, _ in stages}, varying)
    code = Function()
    entry = table.entry_level(code)
    addresses, out = code.array_argument("columns", "ptr"), code.array_argument("out")
    rows = code.integer_argument("rows")
    columns = [Array(code, addresses.load(i), "double") for i in range(len(table.varying))]
    with code.count(0, rows, LANES) as start:
        # The last tile overlaps the one before it, so nothing needs padding.
        row = start.lesser(rows - LANES)
        loads = {
            s: partial(c.load, row, LANES) for s, c in zip(table.varying, columns, strict=True)
        }
        constants = {s: load for s, load in loads.items() if s in swept}
        variables = {s: load() for s, load in loads.items() if s not in swept}
        level = Lowering(code, LANES, constants, entry, code.mark()).inner(variables)
        level.define(stages)
        for i, expression in enumerate(expressions):
            out.store(rows * i + row, level(expression))
    return Native(code, target), table
