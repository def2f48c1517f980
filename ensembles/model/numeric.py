"""Evaluate expressions on NumPy arrays, with no generated code."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ensembles.arrays import Floats

Values = Mapping[sp.Symbol, ArrayLike]


def as_float(number: sp.Expr) -> float:
    """The nearest float to a SymPy number; NaN for its nan and zoo."""
    if not number.is_Rational:
        return float("nan")
    try:
        return int(number.p) / int(number.q)
    except OverflowError:
        return float("inf") if number.p > 0 else float("-inf")


class NumpyFunction:
    """Several expressions as one function; shared parts are computed once.

    Arithmetic is plain IEEE, so 0/0 is NaN, and raises no warning.
    """

    def __init__(self, expressions: Iterable[sp.Expr]) -> None:
        self._slots: dict[sp.Expr, int] = {}
        self._inputs: list[tuple[int, sp.Symbol]] = []
        self._numbers: list[Any] = []
        self._program: list[tuple[int, Callable[..., Any], list[int]]] = []
        self._outputs = [self._slot(expression) for expression in expressions]

    def __call__(self, values: Values) -> Floats:
        """The values broadcast together; the last axis runs over the expressions."""
        slots = list(self._numbers)
        for slot, symbol in self._inputs:
            slots[slot] = np.asarray(values[symbol], dtype=float)[()]
        with np.errstate(all="ignore"):
            for slot, operation, arguments in self._program:
                slots[slot] = operation(*[slots[argument] for argument in arguments])
        shape = np.broadcast_shapes(*{np.shape(value) for value in values.values()})
        result = np.empty((*shape, len(self._outputs)))
        for column, slot in enumerate(self._outputs):
            result[..., column] = slots[slot]
        return result

    def _slot(self, expression: sp.Expr) -> int:
        if expression in self._slots:
            return self._slots[expression]
        arguments = [self._slot(argument) for argument in expression.args]
        slot = self._slots[expression] = len(self._numbers)
        is_number = not arguments and not expression.is_Symbol
        self._numbers.append(np.float64(as_float(expression)) if is_number else None)
        if expression.is_Symbol:
            self._inputs.append((slot, expression))
        elif arguments:
            self._program.append((slot, _operation(expression), arguments))
        return slot


def _operation(expression: sp.Expr) -> Callable[..., Any]:
    if expression.is_Add:
        return lambda *terms: functools.reduce(operator.add, terms)
    if expression.is_Mul:
        return lambda *factors: functools.reduce(operator.mul, factors)
    operation: Callable[..., Any] = operator.pow if expression.is_Pow else type(expression).numpy
    return operation
