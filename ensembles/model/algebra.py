"""Symbolic operations that stay quick on large models and never search."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.model.functions import Abs, Discontinuous, Elementary, Max, Min, NoiseRoot, Where
from ensembles.model.numeric import NumpyFunction

_ZERO = sp.S.Zero


@lru_cache(maxsize=200_000)
def symbols_of(expression: sp.Expr) -> frozenset[sp.Symbol]:
    """The free symbols, remembered."""
    if expression.is_Symbol:
        return frozenset([expression])
    return frozenset().union(*(symbols_of(argument) for argument in expression.args))


def symbols_in(expressions: Iterable[sp.Expr]) -> frozenset[sp.Symbol]:
    """The free symbols of several expressions."""
    return frozenset().union(*(symbols_of(expression) for expression in expressions))


@lru_cache(maxsize=200_000)
def derivative(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """The partial derivative; many times faster than SymPy's, which asks after assumptions."""
    if symbol not in symbols_of(expression):
        return sp.S.Zero
    if expression.is_Symbol:
        return sp.S.One
    arguments = expression.args
    inner = [derivative(argument, symbol) for argument in arguments]
    if expression.is_Add:
        return sp.Add(*inner)
    if isinstance(expression, Where):
        return Where(arguments[0], *inner[1:])
    if expression.is_Pow:
        base, exponent = arguments
        return exponent * base ** (exponent - 1) * inner[0]
    changing = [i for i, slope in enumerate(inner) if slope != 0]
    if expression.is_Mul:
        return sp.Add(*(sp.Mul(*arguments[:i], inner[i], *arguments[i + 1 :]) for i in changing))
    assert isinstance(expression, Elementary)
    outer = expression.slopes(*arguments)
    return sp.Add(*(outer[i] * inner[i] for i in changing))


def jacobian(
    expressions: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]
) -> tuple[tuple[sp.Expr, ...], ...]:
    """Row i holds the derivatives of expression i."""
    return tuple(tuple(derivative(row, symbol) for symbol in symbols) for row in expressions)


def along(
    expression: sp.Expr, direction: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]
) -> sp.Expr:
    """The derivative of `expression` along a vector field."""
    used = symbols_of(expression)
    pairs = ((speed, x) for speed, x in zip(direction, symbols, strict=True) if speed is not _ZERO)
    return (
        sp.Add(*(speed * derivative(expression, x) for speed, x in pairs if x in used))
        if used
        else _ZERO
    )


def divide_out(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr | None:
    """expression / symbol with the factor cancelled, or None where it is no plain factor."""
    if expression == 0:
        return sp.S.Zero
    if expression == symbol:
        return sp.S.One
    if symbol not in symbols_of(expression):
        return None
    arguments = expression.args
    if expression.is_Add or isinstance(expression, Where):
        parts = [divide_out(term, symbol) for term in arguments[0 if expression.is_Add else 1 :]]
        if any(part is None for part in parts):
            return None
        return sp.Add(*parts) if expression.is_Add else Where(arguments[0], *parts)
    if expression.is_Pow and expression.exp > 0:
        reduced = divide_out(expression.base, symbol)
        return None if reduced is None else reduced * expression.base ** (expression.exp - 1)
    if expression.is_Mul:
        for i, factor in enumerate(arguments):
            if (reduced := divide_out(factor, symbol)) is not None:
                return sp.Mul(*arguments[:i], reduced, *arguments[i + 1 :])
    return None


def per_capita(expression: sp.Expr, symbol: sp.Symbol) -> sp.Expr:
    """expression / symbol, cancelled term by term where possible."""
    terms = [(term, divide_out(term, symbol)) for term in sp.Add.make_args(expression)]
    return sp.Add(*(term / symbol if reduced is None else reduced for term, reduced in terms))


def vanishes_at_zero(expression: sp.Expr, symbol: sp.Symbol) -> bool:
    """Whether the expression is zero wherever the symbol is."""
    if divide_out(expression, symbol) is not None:
        return True
    if isinstance(expression, NoiseRoot):
        return vanishes_at_zero(expression.args[0], symbol)
    return bool(expression.xreplace({symbol: sp.S.Zero}) == 0)


def bulk_of(expression: sp.Expr) -> sp.Expr:
    """The size that an expression would have if nothing in it cancelled."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(bulk_of, expression.args))
    return Abs(expression)


def is_identically_zero(expression: sp.Expr) -> bool:
    """Whether the terms cancel for all positive values of the symbols.

    Where they do not cancel as written, an analytic expression is tested at random points:
    one that is not zero is almost nowhere zero. One with branches gets no such benefit.
    """
    if expression == 0:
        return True
    if not expression.is_Add:
        return any(is_identically_zero(f) for f in sp.Mul.make_args(expression) if f.is_Add)
    if expression.has(Discontinuous, Where, Min, Max, Abs):
        return False
    symbols = sorted(symbols_of(expression), key=str)
    points = np.exp(np.random.default_rng(0).uniform(-3, 3, (len(symbols), 256)))
    terms = NumpyFunction(expression.args)(dict(zip(symbols, points, strict=True)))
    terms = terms.reshape(-1, len(expression.args))
    terms = terms[np.isfinite(terms).all(axis=1) & terms.any(axis=1)]
    return len(terms) > 0 and bool(np.all(abs(terms.sum(axis=1)) <= 1e-10 * abs(terms).sum(axis=1)))
