"""Bounds on an expression over a span of time, by interval arithmetic.

They hold however briefly the expression peaks. NaN stands for no known bound.
"""

import functools
import math
import operator
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import sympy as sp

from ensembles.kernel import elementary
from ensembles.kernel.lowering import FUNCTIONS, Lowering
from ensembles.kernel.values import Value
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of

_RISING = (fn.Exp, fn.Expm1, fn.Tanh, fn.Floor, fn.Ceil, fn.Sign, fn.Min, fn.Max)
# With the least argument that each has a value for.
_RISING_FROM = {fn.Log: 0.0, fn.Log10: 0.0, fn.Log1p: -1.0, fn.Sqrt: 0.0}
_FIRST_PEAK = {fn.Cos: 0.0, fn.Sin: 0.25}


class Span(NamedTuple):
    low: Value
    high: Value


class Truth(NamedTuple):
    surely: Value
    possibly: Value

    @property
    def is_open(self) -> Value:
        return self.possibly & ~self.surely


def hull(values: Iterable[Value]) -> Span:
    values = list(dict.fromkeys(values))
    is_unknown = functools.reduce(operator.or_, (value.is_nan() for value in values))
    ends = (functools.reduce(end, values) for end in (Value.lesser, Value.greater))
    return Span(*(is_unknown.select(math.nan, end) for end in ends))


class Enclosure:
    """`spans` are of the symbols that move. All else is as the level has it."""

    def __init__(self, level: Lowering, spans: Mapping[sp.Symbol, Span]) -> None:
        self._level, self._moving, self._spans = level, frozenset(spans), dict(spans.items())

    def __call__(self, expression: sp.Expr) -> Span:
        if expression not in self._spans:
            if self._rests(expression):
                return Span(*[self._level(expression)] * 2)
            self._spans[expression] = self._enclose(expression)
        return self._spans[expression]

    def truth(self, condition: sp.Expr) -> Truth:
        if self._rests(condition):
            return Truth(*[self._level.mask(condition)] * 2)
        if isinstance(condition, fn.Not):
            inner = self.truth(condition.args[0])
            return Truth(~inner.possibly, ~inner.surely)
        if isinstance(condition, fn.And | fn.Or):
            join = operator.and_ if isinstance(condition, fn.And) else operator.or_
            return Truth(*map(join, *map(self.truth, condition.args)))
        if not isinstance(condition, fn.Condition):
            low, high = self(condition)
            return Truth((low > 0.0) | (high < 0.0), ~(low.equals(0.0) & high.equals(0.0)))
        a, b = map(self, condition.args)
        if isinstance(condition, fn.Less):
            return Truth(a.high < b.low, ~(a.low >= b.high))
        if isinstance(condition, fn.AtMost):
            return Truth(a.high <= b.low, ~(a.low > b.high))
        return Truth((a.high <= b.low) & (a.low >= b.high), ~((a.high < b.low) | (a.low > b.high)))

    def _rests(self, expression: sp.Expr) -> bool:
        return self._moving.isdisjoint(symbols_of(expression))

    def _enclose(self, expression: sp.Expr) -> Span:
        arguments = expression.args
        if expression.is_Add or expression.is_Mul:
            still = expression.func(*filter(self._rests, arguments))
            spans = [self(argument) for argument in arguments if not self._rests(argument)]
            if expression.is_Add:
                return functools.reduce(_sum, spans, self(still))
            return _scaled(functools.reduce(_product, spans), self._level(still))
        if expression.is_Pow:
            return _whole_power(self(expression.base), int(expression.exp))
        if isinstance(expression, fn.Condition):
            return Span(*(mask.select(1.0, 0.0) for mask in self.truth(expression)))
        if isinstance(expression, fn.Where):
            truth, (taken, otherwise) = self.truth(arguments[0]), map(self, arguments[1:])
            ends = zip(taken, otherwise, hull([*taken, *otherwise]), strict=True)
            return Span(*(truth.surely.select(a, truth.possibly.select(c, b)) for a, b, c in ends))
        return _of_function(type(expression), *map(self, arguments))


def _sum(a: Span, b: Span) -> Span:
    return Span(a.low + b.low, a.high + b.high)


def _product(a: Span, b: Span) -> Span:
    # An infinite end only says that there is no bound.
    return hull((x.equals(0.0) | y.equals(0.0)).select(0.0, x * y) for x in a for y in b)


def _scaled(span: Span, factor: Value) -> Span:
    low, high = (factor.equals(0.0).select(0.0, end * factor) for end in span)
    return Span((factor < 0.0).select(high, low), (factor < 0.0).select(low, high))


def _nearest_zero(span: Span) -> Value:
    return span.high.lesser(span.low.greater(0.0))


def _whole_power(base: Span, exponent: int) -> Span:
    def raised(x: Value, count: int) -> Value:
        if count == 1:
            return x
        half = raised(x, count // 2)
        return half * half * x if count % 2 else half * half

    low, high = hull(raised(x, abs(exponent)) for x in (*base, _nearest_zero(base)))
    if exponent > 0:
        return Span(low, high)
    has_pole = (low < 0.0) & (high >= 0.0)
    ends = (end.equals(0.0).select(math.inf, 1.0 / end) for end in (high, low))
    return Span(*(has_pole.select(math.nan, end) for end in ends))


def _of_function(kind: type, *arguments: Span) -> Span:
    function, first = FUNCTIONS[kind], arguments[0]
    low, high = first
    if kind in _RISING:
        return Span(*map(function, *arguments))
    if kind in _RISING_FROM:
        return Span(function(low.like(_RISING_FROM[kind]).greater(low)), function(high))
    if kind in _FIRST_PEAK:

        def passes(turn: float) -> Value:
            before, after = (end.fma(0.5 / math.pi, -turn).floor() for end in first)
            return before < after

        least, most = hull(map(function, first))
        peak = _FIRST_PEAK[kind]
        return Span(passes(peak + 0.5).select(-1.0, least), passes(peak).select(1.0, most))
    if kind is fn.Mod:
        divisor = arguments[1]
        rests = [elementary.mod(end, divisor.low) for end in first]
        is_within = (rests[0] <= rests[1]) & ((high - low) * 2.0 < abs(divisor.low))
        is_within &= divisor.low.equals(divisor.high)
        return Span(*map(is_within.select, rests, hull([*divisor, low.like(0.0)])))
    corners = (low, high) if low is high else (low, high, _nearest_zero(first))
    if kind is fn.Abs:
        return hull(map(abs, corners))
    assert kind is fn.Power
    exponents = dict.fromkeys(arguments[1])
    span = hull(function(base, power) for base in dict.fromkeys(corners) for power in exponents)
    has_pole = (low < 0.0) & (high >= 0.0) & (arguments[1].low < 0.0)
    return Span(*(has_pole.select(math.nan, end) for end in span))
