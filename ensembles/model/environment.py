"""Known processes that the equations feel and cannot change. Each is stepped exactly."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.columns import Column, pick
from ensembles.model.draws import KEY, LUCK, Spawn
from ensembles.model.jumps import COUNT, Jump, Schedule
from ensembles.model.scope import TIME, numbered


@dataclass(frozen=True)
class Environment:
    name: str
    symbol: sp.Symbol

    @property
    def jumps(self) -> tuple[Jump, ...]:
        return ()

    def after(self, dt: sp.Expr, normal: sp.Expr) -> sp.Expr:
        """Its value so much later, if it does not jump meanwhile."""
        return self.symbol


@dataclass(frozen=True)
class OrnsteinUhlenbeck(Environment):
    mean: sp.Expr
    sd: sp.Expr
    rate: sp.Expr

    @property
    def drift(self) -> sp.Expr:
        return self.rate * (self.mean - self.symbol)

    def noise(self, is_map: bool) -> sp.Expr:
        return self.sd * fn.Sqrt(-fn.Expm1(-2 * self.rate) if is_map else 2 * self.rate)

    def after(self, dt: sp.Expr, normal: sp.Expr) -> sp.Expr:
        spread = self.sd * fn.Sqrt(-fn.Expm1(-2 * self.rate * dt))
        decay = fn.Expm1(-self.rate * dt)
        return self.symbol * (1 + decay) - self.mean * decay + spread * normal


@dataclass(frozen=True)
class Switching(Environment):
    """A Markov chain. `rates[i][j]` leads from regime i to j, and is zero for i = j."""

    values: tuple[sp.Expr, ...]
    rates: tuple[tuple[sp.Expr, ...], ...]

    @cached_property
    def regime(self) -> sp.Symbol:
        return sp.Symbol(f"{self.symbol}_regime")

    @cached_property
    def shares(self) -> tuple[sp.Symbol, ...]:
        """Constants that stand for the stationary law; NaN where there is more than one."""
        return numbered(f"{self.symbol}_share", len(self.values))

    @property
    def mean_change(self) -> sp.Expr:
        """In unit time, from the present regime."""
        changes = [
            sp.Add(*(rate * (other - own) for rate, other in zip(row, self.values, strict=True)))
            for own, row in zip(self.values, self.rates, strict=True)
        ]
        return pick(self.regime, changes)

    @cached_property
    def jumps(self) -> tuple[Jump, ...]:
        entering = [pick(self.regime, column) for column in zip(*self.rates, strict=True)]
        regime = weighted_index(entering, Spawn(LUCK, 0))
        changes = ((self.regime, regime), (self.symbol, pick(regime, self.values)))
        rate = pick(self.regime, [sp.Add(*row) for row in self.rates])
        return (Jump(self.name, changes, rate, hidden=((self.regime, self._first_regime()),)),)

    @staticmethod
    def has_value(given: sp.Expr, value: sp.Expr) -> sp.Expr:
        return fn.AtMost(fn.Abs(given - value), fn.Abs(value) / 10**9)

    def _first_regime(self) -> sp.Expr:
        """Among those that have the start's value, by the stationary law."""
        weights = [
            self.has_value(self.symbol, value)
            * fn.Where(fn.Less(0, share), share, sp.Rational(1, 10**30))
            for value, share in zip(self.values, self.shares, strict=True)
        ]
        return weighted_index(weights, Spawn(Spawn(KEY, 0), int(self.symbol.name[1:])))


@dataclass(frozen=True)
class Timetable(Environment):
    """Values at given times. It jumps at each of them, to a new value and a new slope."""

    times: Column
    values: Column
    is_linear: bool
    period: sp.Expr | None

    @cached_property
    def slope(self) -> sp.Expr:
        return sp.Symbol(f"{self.symbol}_slope") if self.is_linear else sp.S.Zero

    @cached_property
    def jumps(self) -> tuple[Jump, ...]:
        row = self._row_at(sp.S.Zero)
        changes, hidden = [(self.symbol, self._value_of(COUNT))], []
        if self.is_linear:
            changes.append((self.slope, self._slope_of(COUNT)))
            hidden.append((self.slope, self._slope_of(row)))
        schedule = self.schedule_from(sp.S.Zero)
        return (Jump(self.name, tuple(changes), schedule=schedule, hidden=tuple(hidden)),)

    def schedule_from(self, start: sp.Expr) -> Schedule:
        """Of the rows that come after a time, counted from then."""
        time = self._time_of(COUNT) - start
        if self.period is None:
            time = fn.Where(fn.Less(COUNT, len(self.times)), time, fn.INFINITY)
        return Schedule(time, self._row_at(start) + 1, self.period)

    def after(self, dt: sp.Expr, normal: sp.Expr) -> sp.Expr:
        return self.symbol + self.slope * dt

    def value_at(self, time: sp.Expr = TIME) -> sp.Expr:
        if self.period is not None:
            time = self.times.at(0) + fn.Mod(time - self.times.at(0), self.period)
        row = self.times.rank_of(time) - 1
        rise = self._slope_of(row) * (time - self.times.at(row)) if self.is_linear else 0
        return self.values.at(row) + rise

    def _row_at(self, time: sp.Expr) -> sp.Expr:
        """The last one reached. Rows are counted on through the repeats."""
        if self.period is None:
            return self.times.rank_of(time) - 1
        turns = fn.Floor((time - self.times.at(0)) / self.period)
        return turns * len(self.times) + self.times.rank_of(time - turns * self.period) - 1

    def _within(self, row: sp.Expr) -> sp.Expr:
        return row if self.period is None else fn.Mod(row, len(self.times))

    def _time_of(self, row: sp.Expr) -> sp.Expr:
        turns = (row - self._within(row)) / len(self.times)
        return self.times.at(self._within(row)) + turns * (self.period or 0)

    def _value_of(self, row: sp.Expr) -> sp.Expr:
        return self.values.at(self._within(row))

    def _slope_of(self, row: sp.Expr) -> sp.Expr:
        span = self._time_of(row + 1) - self._time_of(row)
        rise = self._value_of(row + 1) - self._value_of(row)
        return fn.Where(fn.Less(0, span), rise / fn.Where(fn.Less(0, span), span, 1), 0)


def weighted_index(weights: list[sp.Expr] | tuple[sp.Expr, ...], unit: sp.Expr) -> sp.Expr:
    """An index with those odds, from a number between 0 and 1."""
    *ladder, total = accumulate(weights)
    return sp.Add(*(fn.Less(rung, unit * total) for rung in ladder))
