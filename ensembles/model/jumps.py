"""Sudden changes of the state."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import sympy as sp

# In a jump's own expressions: how many times it has happened before.
COUNT = sp.Symbol("count")

Changes = tuple[tuple[sp.Symbol, sp.Expr], ...]


@dataclass(frozen=True)
class Schedule:
    """`time` is that of occasion COUNT. A run begins with occasion `first`."""

    time: sp.Expr
    first: sp.Expr = sp.S.Zero
    period: sp.Expr | None = None


@dataclass(frozen=True)
class Jump:
    """It has a rate, a schedule or a condition. Every new value sees the state before it."""

    name: str
    changes: Changes
    rate: sp.Expr | None = None
    schedule: Schedule | None = None
    condition: sp.Expr | None = None
    # What it keeps beside the variables, each with its value at the start.
    hidden: Changes = ()

    @property
    def expressions(self) -> tuple[sp.Expr, ...]:
        timing = (self.schedule.time, self.schedule.first) if self.schedule else ()
        triggers = (part for part in (self.rate, self.condition) if part is not None)
        return (*(value for _, value in (*self.changes, *self.hidden)), *triggers, *timing)

    @property
    def pace(self) -> sp.Expr | None:
        """How often it happens in the long run; None on a condition or at listed times."""
        period = self.schedule.period if self.schedule else None
        return self.rate if period is None else 1 / period

    def value_of(self, variable: sp.Symbol) -> sp.Expr:
        return dict(self.changes).get(variable, variable)

    def change_of(self, variable: sp.Symbol) -> sp.Expr:
        return self.value_of(variable) - variable

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> "Jump":
        """With its rate and its new values rewritten."""
        changes = tuple((symbol, rewrite(value)) for symbol, value in self.changes)
        return replace(
            self, changes=changes, rate=self.rate if self.rate is None else rewrite(self.rate)
        )
