"""From SymPy expressions to vector instructions.

Shared parts are computed once, and whatever depends on constants alone is computed before
the loop. Sums of products become fused multiply-adds.
"""

import copy
import functools
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import sympy as sp

from ensembles.kernel import draws, elementary
from ensembles.kernel.builder import Array, Cell, Function, Place
from ensembles.kernel.data import read_data
from ensembles.kernel.linear_forms import (
    LinearForm,
    as_linear_form,
    dense_columns,
    linear_forms_in,
    sum_in_a_loop,
    sum_together,
)
from ensembles.kernel.values import Type, Value, constant
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.columns import OfData
from ensembles.model.numeric import as_float
from ensembles.schemes.update import Stages

FUNCTIONS: dict[type, Callable[..., Value]] = {
    fn.Exp: elementary.exp,
    fn.QuickExp: elementary.exp_of_state,
    fn.Log: elementary.log,
    fn.Expm1: elementary.expm1,
    fn.Log1p: elementary.log1p,
    fn.Log10: elementary.log10,
    fn.Floor: Value.floor,
    fn.Ceil: lambda a: 0.0 - (-a).floor(),
    fn.Sign: elementary.sign,
    fn.Mod: elementary.mod,
    fn.Sin: elementary.sin,
    fn.Cos: elementary.cos,
    fn.Tanh: elementary.tanh,
    fn.Power: elementary.power,
    fn.Sqrt: Value.sqrt,
    fn.NoiseRoot: lambda a: a.like(0.0).greater(a).sqrt(),
    fn.Abs: Value.__abs__,
    fn.Min: lambda a, b: a.is_nan().select(a, a.lesser(b)),
    fn.Max: lambda a, b: a.is_nan().select(a, a.greater(b)),
    fn.IfFinite: lambda a, b: a.fma(0.0, b),
    **draws.PLAIN,
}
_COMPARISONS: dict[type, Callable[..., Value]] = {
    fn.Less: operator.lt,
    fn.AtMost: operator.le,
    fn.Equal: Value.equals,
}
_LOGIC: dict[type, Callable[..., Value]] = {
    fn.And: operator.and_,
    fn.Or: operator.or_,
    fn.Not: operator.invert,
}


class Lowering:
    """Emits expressions at one level of a function: its entry, a tile of lanes, or a step.

    What does not involve this level's own symbols is passed to the `outer` level, which
    emits it at its own `place`.
    """

    def __init__(
        self,
        code: Function,
        lanes: int,
        bindings: Mapping[sp.Symbol, Callable[[], Value]],
        outer: "Lowering | None" = None,
        place: Place | None = None,
    ) -> None:
        self._code, self._lanes, self._outer, self._place = code, lanes, outer, place
        self._bindings: dict[object, Callable[[], Value]] = dict(bindings.items())
        self._own = set(bindings)
        self._values: dict[object, Value] = {}
        self._masks: dict[sp.Expr, Value] = {}
        self._reloads: dict[sp.Symbol, Callable[[], Value]] = {}
        self._read: dict[sp.Symbol, Value] | None = None
        self._expected: dict[sp.Expr, LinearForm] = {}
        self._together = 1
        self._cells: dict[sp.Expr, Cell] = {}
        # Where there are many variables: their symbols, and a vector for each.
        self.state_in_memory: tuple[Sequence[sp.Symbol], Array] | None = None
        # Where there are delays: gives a variable's value from its index, a time and a lag.
        self.recall: Callable[[int, Value, Value], Value] | None = None

    def inner(self, values: Mapping[sp.Symbol, Value]) -> "Lowering":
        """A level inside this one, at the current spot, where symbols have the given values."""
        level = Lowering(self._code, self._lanes, {}, self)
        level._own |= values.keys()
        level._values.update(values.items())
        return level

    def in_memory(self, loads: Mapping[sp.Symbol, Callable[[], Value]]) -> None:
        """Add symbols that are read again at each use."""
        self._reloads |= loads
        self._own.update(loads)

    @contextmanager
    def reading_once(self) -> Iterator[None]:
        """Inside, a symbol in memory is read only at its first use."""
        self._read = {}
        yield
        self._read = None

    def branch(self) -> "Lowering":
        """This level inside a branch: it knows all that is computed so far, and adds nothing."""
        level = copy.copy(self)
        level._values, level._masks = dict(self._values), dict(self._masks)
        return level

    def expect(self, stages: Stages, together: int) -> None:
        """Announce stages that will all be defined, so that their long sums can go together."""
        self._own.update(symbol for symbol, _ in stages)
        forms = linear_forms_in([expression for _, expression in stages], self._is_constant)
        self._expected, self._together = {form.whole: form for form in forms}, together

    def define(self, stages: Iterable[tuple[sp.Symbol, sp.Expr]]) -> None:
        """Give names to values, each of which may use the earlier ones."""
        for symbol, expression in stages:
            self._values[symbol] = self(expression)
            self._own.add(symbol)

    def __call__(self, expression: sp.Expr) -> Value:
        if expression in self._reloads:
            if self._read is None:
                return self._reloads[expression]()
            if expression not in self._read:
                self._read[expression] = self._reloads[expression]()
            return self._read[expression]
        if expression not in self._values:
            self._values[expression] = self._lower(expression)
        return self._values[expression]

    def mask(self, condition: sp.Expr) -> Value:
        """Where an expression is not zero."""
        if condition not in self._masks:
            kind, arguments = type(condition), condition.args
            if kind in _COMPARISONS:
                mask = _COMPARISONS[kind](*map(self, arguments))
            elif kind in _LOGIC:
                mask = _LOGIC[kind](*map(self.mask, arguments))
            else:
                mask = ~self(condition).equals(0.0)
            self._masks[condition] = mask
        return self._masks[condition]

    def hoisted(self, expression: sp.Expr) -> Value:
        """The expression for an inner level to use."""
        if self._outer and self._is_outer(expression):
            return self._outer.hoisted(expression)
        assert self._place is not None
        with self._code.at(self._place):
            return self(expression)

    def _is_outer(self, expression: sp.Expr) -> bool:
        return self._outer is not None and self._own.isdisjoint(symbols_of(expression))

    def _lower(self, expression: sp.Expr) -> Value:
        if expression.is_Symbol and expression in self._bindings:
            return self._bindings[expression]()
        if expression.is_Atom and not expression.is_Symbol:
            return constant(self._code, Type("double", self._lanes), as_float(expression))
        if self._outer and self._is_outer(expression):
            return self._outer.hoisted(expression).spread(self._lanes)
        if expression.is_Add:
            return self._sum(expression)
        if expression.is_Mul or expression.is_Pow:
            coefficient, factors = self._split(expression)
            return self._times(coefficient, self._product(factors))
        if isinstance(expression, fn.Condition):
            return self.mask(expression).select(1.0, 0.0)
        if isinstance(expression, fn.Where):
            condition, taken, otherwise = expression.args
            return self.mask(condition).select(self(taken), self(otherwise))
        return self._call(expression)

    def _call(self, call: sp.Expr) -> Value:
        kind, arguments = type(call), list(map(self, call.args))
        if kind is fn.Past:
            assert self.recall
            return self.recall(int(call.args[0]), *arguments[1:])
        if issubclass(kind, OfData):
            return read_data(self._code, kind, *arguments)
        if kind in draws.WITH_LOOPS:
            return draws.WITH_LOOPS[kind](self._code, *arguments)
        return FUNCTIONS[kind](*arguments)

    def _is_constant(self, expression: sp.Expr) -> bool:
        """Whether it belongs in a coefficient.

        Swept and shared constants are gathered alike, so that a point gets the same bits
        whether it is run alone or in a sweep.
        """
        return expression.is_Number or (self._place is None and self._is_outer(expression))

    def _split(self, term: sp.Expr) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
        factors = sp.Mul.make_args(term)
        coefficient = sp.Mul(*(f for f in factors if self._is_constant(f)))
        return coefficient, tuple(f for f in factors if not self._is_constant(f))

    def _times(self, coefficient: sp.Expr, value: Value) -> Value:
        if coefficient in (1, -1):
            return value if coefficient == 1 else -value
        return self(coefficient) * value

    def _sum(self, expression: sp.Expr) -> Value:
        form = self._expected.get(expression) or as_linear_form(expression, self._is_constant)
        start = self._linear_part(form) if form else self._constant_part(expression)
        rest = form.rest if form else expression.args
        terms = [self._split(term) for term in rest if not self._is_constant(term)]
        # Plain terms first: then every product can be fused onto the running total.
        terms.sort(key=lambda term: (term[0] != 1 or len(term[1]) > 1, term[0] != -1))
        # A long sum runs as several, each of which would otherwise wait on its own last result.
        totals: list[Value | None] = [None] * min(1 + len(terms) // 6, 4)
        totals[0] = start
        for i, (coefficient, factors) in enumerate(terms):
            totals[i % len(totals)] = self._plus(totals[i % len(totals)], coefficient, factors)
        return functools.reduce(operator.add, (total for total in totals if total is not None))

    def _constant_part(self, expression: sp.Expr) -> Value | None:
        fixed = sp.Add(*(term for term in expression.args if self._is_constant(term)))
        return None if fixed == 0 else self(fixed)

    def _linear_part(self, form: LinearForm) -> Value:
        def can_join(other: LinearForm) -> bool:
            is_waiting = other is not form and other not in self._values
            is_known = (x in self._values or x in self._reloads for x in other.coefficients)
            return is_waiting and other.overlaps(form) and all(is_known)

        if form not in self._values:
            others = itertools.islice(filter(can_join, self._expected.values()), self._together - 1)
            self._values.update(self._sums_of([form, *others]).items())
        return self._values[form]

    def _sums_of(self, forms: list[LinearForm]) -> dict[LinearForm, Value]:
        if self.state_in_memory:
            symbols, state = self.state_in_memory
            if columns := dense_columns(forms, symbols):
                entries = [form.coefficients[symbols[i]] for i in columns for form in forms]
                if table := self._tabled(entries):
                    starts = [self._operand(form.constant) for form in forms]
                    sums = sum_in_a_loop(self._code, starts, table, state, columns)
                    return dict(zip(forms, sums, strict=True))
        return sum_together(forms, self._operand)

    def _tabled(self, constants: Sequence[sp.Expr]) -> Array | None:
        """Side by side in memory; None if some differ between lanes."""
        if self._outer:
            return self._outer._tabled(constants) if all(map(self._is_outer, constants)) else None
        assert self._place is not None
        table = self._code.local_array("double", len(constants))
        with self._code.at(self._place):
            for i, expression in enumerate(constants):
                table.store(i, self(expression))
        return table

    def _operand(self, expression: sp.Expr) -> Value:
        """A matrix has too many constants for registers, so each is read where it is used."""
        if self._place is not None or not self._is_constant(expression) or expression in (1, -1):
            return self(expression)
        return self._parked(expression).get().spread(self._lanes)

    def _parked(self, expression: sp.Expr) -> Cell:
        if self._outer and self._is_outer(expression):
            return self._outer._parked(expression)
        assert self._place is not None
        if expression not in self._cells:
            with self._code.at(self._place):
                self._cells[expression] = self._code.cell(self(expression))
        return self._cells[expression]

    def _plus(
        self, total: Value | None, coefficient: sp.Expr, factors: tuple[sp.Expr, ...]
    ) -> Value:
        if total is None:
            return self._times(coefficient, self._product(factors))
        if coefficient not in (1, -1):
            return self(coefficient).fma(self._product(factors), total)
        if len(factors) > 1 and not any(map(_is_divisor, factors)):
            return self._times(coefficient, self(factors[0])).fma(self._product(factors[1:]), total)
        value = self._product(factors)
        return total + value if coefficient == 1 else total - value

    def _product(self, factors: tuple[sp.Expr, ...]) -> Value:
        if len(factors) == 1 and not factors[0].is_Pow:
            return self(factors[0])
        if factors not in self._values:
            self._values[factors] = self._multiply(factors)
        return self._values[factors]

    def _multiply(self, factors: tuple[sp.Expr, ...]) -> Value:
        above = [part for f in factors if not _is_divisor(f) for part in self._repeated(f)]
        below = [f for f in factors if _is_divisor(f)]
        if not below:
            return functools.reduce(operator.mul, above)
        has_root = any(isinstance(f.as_base_exp()[0], fn.NoiseRoot) for f in factors)
        if above and self._place is None and (has_root or any(map(self._can_vanish, below))):
            return self._ratio(above, [part for f in below for part in self._repeated(f)])
        inverses = [self._inverse(f.base) for f in below for _ in range(-f.exp)]
        return functools.reduce(operator.mul, above + inverses)

    def _repeated(self, factor: sp.Expr) -> list[Value]:
        """A factor's base, once for each unit of its exponent."""
        if not factor.is_Pow:
            return [self(factor)]
        count = abs(int(factor.exp))
        if isinstance(factor.base, fn.NoiseRoot) and count == 2:
            variance = self(factor.base.args[0])
            return [variance.like(0.0).greater(variance)]
        if count <= 3:
            return [self(factor.base)] * count
        half = self(sp.Pow(factor.base, count // 2, evaluate=False))
        return [half, half] + [self(factor.base)] * (count % 2)

    def _inverse(self, divisor: sp.Expr) -> Value:
        if ("1/", divisor) not in self._values:
            self._values["1/", divisor] = 1.0 / self(divisor)
        return self._values["1/", divisor]

    def _can_vanish(self, divisor: sp.Expr) -> bool:
        return not any(self._is_constant(term) for term in sp.Add.make_args(divisor.base))

    def _ratio(self, above: list[Value], below: list[Value]) -> Value:
        """A quotient that is 0 where its numerator is, as x y/(x + y) is at the origin.

        Dividing as it goes keeps a product of tiny numbers from underflowing on the way.
        """
        quotient = above[0]
        for i in range(max(len(above), len(below))):
            quotient = quotient * above[i] if 0 < i < len(above) else quotient
            quotient = quotient / below[i] if i < len(below) else quotient
        vanishing = functools.reduce(operator.or_, (part.equals(0.0) for part in above))
        singular = functools.reduce(operator.or_, (abs(part) < 2.0**-1022 for part in below))
        return (vanishing & singular).select(0.0, quotient)


def _is_divisor(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp < 0)
