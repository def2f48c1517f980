"""When each jump happens, and what it does, as expressions of what a path carries.

A random jump comes when the integral of its rate has used up an exponential number. Its numbers
depend on the path and on how often it has happened, not on the step, so runs at two steps agree.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import divide_out, symbols_of
from ensembles.model.draws import KEY, LUCK, Spawn, Wait
from ensembles.model.equations import Model, Vector
from ensembles.model.jumps import COUNT, Changes, Jump
from ensembles.model.scope import TIME
from ensembles.schemes.boundary import GuardedStep, any_of, zero_in
from ensembles.schemes.update import DT, Update

# Of a path's seeds, 0 is for first regimes, and those from 1 are for its jumps.
BRIDGE_SEED, FIRST_STEP_SEED = 1023, 1024
# Times this close, as a share of a step, are the same.
SAME_TIME = 1e-9
_SLACK = DT * sp.Rational(repr(SAME_TIME)) + TIME / 10**14


@dataclass(frozen=True)
class Timer:
    """`mark` is what is left of the exponential number, or the next time, or the condition."""

    jump: Jump
    number: int

    @cached_property
    def count(self) -> sp.Symbol:
        return sp.Symbol(f"times{self.number:05d}")

    @cached_property
    def mark(self) -> sp.Symbol:
        return sp.Symbol(f"mark{self.number:05d}")

    @property
    def first_values(self) -> Changes:
        """Of its slots, each in terms of the start and of those before it."""
        jump = self.jump
        count = jump.schedule.first if jump.schedule else sp.S.Zero
        mark = self._mark_for(self.count) if jump.condition is None else jump.condition
        return (*jump.hidden, (self.count, count), (self.mark, mark))

    @property
    def is_due(self) -> sp.Expr:
        if self.jump.condition is not None:
            return fn.Less(self.mark, self.jump.condition)
        return fn.AtMost(self.mark, TIME + _SLACK if self.jump.schedule else 0)

    @property
    def is_reset(self) -> sp.Expr:
        """A condition that held is false again."""
        return sp.S.Zero if self.jump.condition is None else fn.Less(self.jump.condition, self.mark)

    @property
    def has_negative_rate(self) -> sp.Expr:
        return sp.S.Zero if self.jump.rate is None else fn.Less(self.jump.rate, 0)

    @property
    def wait(self) -> sp.Expr:
        """Until it is due, if the rate holds."""
        if self.jump.schedule:
            return self.mark - TIME
        if (rate := self.jump.rate) is None or rate == 0:
            return fn.INFINITY
        return fn.Where(fn.Less(0, rate), self.mark / rate, fn.INFINITY)

    @property
    def cuts_the_step(self) -> sp.Expr:
        if self.jump.schedule:
            return fn.Less(self.mark, TIME + DT - _SLACK)
        return sp.S.Zero if self.jump.rate is None else fn.AtMost(self.mark, self.jump.rate * DT)

    @cached_property
    def changes(self) -> Changes:
        """Of the variables and of what is hidden, before any rule at zero."""
        own = {COUNT: self.count, LUCK: self._seed(2 * self.count + 1)}
        return tuple((symbol, value.xreplace(own)) for symbol, value in self.jump.changes)

    @property
    def restart(self) -> Changes:
        """Its own slots after it has happened."""
        jump, mark = self.jump, self._mark_for(self.count + 1)
        if jump.rate is not None and jump.rate != 0:
            # A map's jumps wait for the end of its step, and the time since counts for the next.
            hidden = {s: value for s, value in self.changes if s in dict(jump.hidden)}
            mark += self.mark * (jump.rate.xreplace(hidden) / jump.rate)
        return ((self.count, self.count + 1), (self.mark, mark))

    def _mark_for(self, count: sp.Expr) -> sp.Expr:
        if self.jump.schedule:
            return self.jump.schedule.time.xreplace({COUNT: count})
        return sp.S.One if self.jump.rate is None else Wait(self._seed(2 * count))

    def _seed(self, index: sp.Expr) -> sp.Expr:
        return Spawn(Spawn(KEY, 1 + self.number), index)


@dataclass(frozen=True)
class Landing:
    """A jump's new coordinates and slots; and by variable, whether it went below zero."""

    changes: Changes
    went_below_zero: tuple[tuple[int, sp.Expr], ...]


@lru_cache(maxsize=64)
def timers_of(model: Model) -> tuple[Timer, ...]:
    return tuple(Timer(jump, number) for number, jump in enumerate(model.all_jumps))


def has_a_negative_rate(model: Model) -> sp.Expr:
    """Of those that change along a path; constant ones have been checked."""
    changing = {TIME, *model.state}
    timers = (t for t in timers_of(model) if changing & symbols_of(t.has_negative_rate))
    return any_of(timer.has_negative_rate for timer in timers)


def _logarithm(value: sp.Expr, x: sp.Symbol, log_x: sp.Symbol) -> sp.Expr:
    """A multiple of x keeps its digits, however far below the least float x is."""
    factor = divide_out(value, x)
    size = fn.Max(value if factor is None else factor, 0)
    return zero_in(True) if size == 0 else fn.Log(size) + (0 if factor is None else log_x)


def landing(timer: Timer, update: Update, step: GuardedStep, removed: Vector) -> Landing:
    """A species that is gone for good stays so, and a path that has failed is not mended."""
    model, changes, below = update.model, [], []
    for symbol, value in timer.changes:
        if symbol not in model.state:
            changes.append((symbol, value))
            continue
        i = model.state.index(symbol)
        variable, held, new = model.variables[i], step.moves[i].held, value
        is_gone, is_below = any_of([removed[i], held or sp.S.Zero]), fn.Less(value, 0)
        if i in update.logged:
            new = _logarithm(value, symbol, update.coordinates[i])
        elif not variable.may_be_negative:
            new = fn.Max(value, 0)
        new = fn.IfFinite(symbol, fn.Where(is_gone, zero_in(i in update.logged), new))
        changes.append((update.coordinates[i], new))
        if variable.is_population:
            below.append((i, fn.And(is_below, fn.And(fn.AtMost(0, symbol), fn.Not(is_gone)))))
        if held is not None:
            changes.append((held, fn.Or(held, is_below)))
    return Landing((*changes, *timer.restart), tuple(below))
