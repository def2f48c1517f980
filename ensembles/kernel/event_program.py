"""What the loop over exact events is compiled from."""

from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ensembles.kernel.program import Program
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.equations import Vector
from ensembles.model.scope import TIME
from ensembles.recorders.recorder import IS_INTACT, Rule
from ensembles.schemes import firing
from ensembles.schemes.boundary import any_of
from ensembles.schemes.firing import Fault, Firing
from ensembles.schemes.gillespie import speeds_of
from ensembles.schemes.timers import Timer

# The time of the last turn, and how many there have been; ∞ stops a path.
CLOCK, TURNS = sp.symbols("clock turns")
# Where rates change in time: how far they are next bounded, and the run's length for a scale.
LOOKAHEAD, HORIZON = sp.symbols("lookahead horizon")
# The part of the turns that does not count towards the limit on events.
EXCUSED = sp.Symbol("excused")


def fired(k: int) -> sp.Symbol:
    """The condition that this turn's event is number k."""
    return sp.Symbol(f"fired{k:05d}")


@dataclass(frozen=True, eq=False)
class EventProgram(Program):
    firings: tuple[Firing, ...] = ()
    # What the recorders watch, beside the state.
    conditions: Vector = ()

    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    @staticmethod
    def opening(running_sum: sp.Symbol) -> sp.Symbol:
        """The slot for an integral up to the start of the window."""
        return sp.Symbol(f"{running_sum}_opening")

    @cached_property
    def own_slots(self) -> tuple[sp.Symbol, ...]:
        timed = (LOOKAHEAD, HORIZON, EXCUSED) * self.is_timed
        faults = (firing.FAULT, firing.FAULT_TIME)
        return (CLOCK, TURNS, *faults, *timed, *map(self.opening, self.running_sums))

    @property
    def passing(self) -> set[sp.Symbol]:
        return super().passing.union(map(fired, range(len(self.firings))))

    @cached_property
    def random_timers(self) -> list[Timer]:
        return [timer for timer in self.timers if timer.jump.rate is not None]

    @cached_property
    def set_timers(self) -> list[Timer]:
        """Those on a schedule or a condition."""
        return [timer for timer in self.timers if timer.jump.rate is None]

    @cached_property
    def rates(self) -> Vector:
        """Of the events, and then of the random jumps."""
        events = (event.rate for event in self.update.model.events)
        return (*events, *(sp.S(timer.jump.rate) for timer in self.random_timers))

    @cached_property
    def speeds(self) -> dict[sp.Symbol, sp.Expr]:
        return speeds_of(self.update.model)

    @cached_property
    def moving(self) -> frozenset[sp.Symbol]:
        return frozenset([TIME, *self.speeds])

    @cached_property
    def timed_conditions(self) -> list[sp.Expr]:
        """Those that can change between events."""
        conditions = {jump.condition for jump in self.update.model.jumps} | {*self.conditions}
        for integral in self.recording.all_integrals:
            conditions |= integral.integrand.atoms(fn.Condition)
        timed = (c for c in conditions if c is not None and self.moving & symbols_of(c))
        return sorted(timed, key=sp.default_sort_key)

    @cached_property
    def has_timed_jumps(self) -> bool:
        return any(jump.condition in self.timed_conditions for jump in self.update.model.jumps)

    @cached_property
    def curved_integrands(self) -> list[sp.Expr]:
        integrands = (integral.integrand for integral in self.recording.all_integrals)
        return [f for f in integrands if not f.is_Symbol and self.moving & symbols_of(f)]

    @cached_property
    def is_timed(self) -> bool:
        """Whether a path must look ahead."""
        has_timed_rates = any(self.moving & symbols_of(rate) for rate in self.rates)
        return has_timed_rates or bool(self.curved_integrands or self.timed_conditions)

    @cached_property
    def bad_rates(self) -> Rule:
        model = self.update.model
        rates = {Fault("events", event.name): event.rate for event in model.events}
        rates |= {Fault("jumps", j.name): j.rate for j in model.jumps if j.rate is not None}
        faults = [(fault, firing.is_negative(rate)) for fault, rate in rates.items()]
        for fault, rate in rates.items():
            is_undefined = fn.And(IS_INTACT, fn.Not(fn.AtMost(-fn.INFINITY, rate)))
            faults.append((replace(fault, is_undefined=True), is_undefined))
        return Rule(firing.noting(model, faults))

    @cached_property
    def broken_changes(self) -> Rule:
        model = self.update.model
        faults = [
            (fault, fn.And(fired(k), is_broken))
            for k, event in enumerate(model.events)
            for fault, is_broken in firing.broken_changes(model, event)
        ]
        return Rule(firing.noting(model, faults), when=any_of(c for _, c in faults))

    def is_gone(self, i: int) -> sp.Expr:
        return any_of([self.recording.removed[i], self.step.moves[i].held or sp.S.Zero])
