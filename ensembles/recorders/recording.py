"""All that a set of recorders asks of an engine."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ensembles.model.algebra import symbols_in
from ensembles.model.equations import Model, Vector
from ensembles.recorders.extinction import is_removed
from ensembles.recorders.recorder import Integral, Phase, Reading, Recorder, Rule, is_slot, owner_of


@dataclass(frozen=True)
class Recording:
    """Rules and integrals by subject, and the condition under which each variable is removed."""

    rules: tuple[tuple[Rule, ...], ...]
    integrals: tuple[tuple[Integral, ...], ...]
    removed: Vector

    @classmethod
    def of(
        cls, recorders: Sequence[Recorder], model: Model, readings: Sequence[Reading]
    ) -> "Recording":
        rules, integrals = [], []
        for reading in readings:
            active = [r for r in recorders if r.outputs(reading.subject, model)]
            # Two recorders may ask for the same thing, which is then done once.
            asked = dict.fromkeys(item for recorder in active for item in recorder.step(reading))
            rules.append(tuple(rule for rule in asked if isinstance(rule, Rule)))
            integrals.append(tuple(item for item in asked if isinstance(item, Integral)))
        removed = tuple(is_removed(r.subject) for r in readings if r.subject.variable)
        return cls(tuple(rules), tuple(integrals), removed)

    @cached_property
    def removes(self) -> bool:
        return any(condition != 0 for condition in self.removed)

    @cached_property
    def all_integrals(self) -> tuple[Integral, ...]:
        return tuple(integral for own in self.integrals for integral in own)

    @cached_property
    def slots(self) -> tuple[sp.Symbol, ...]:
        """Those that the rules and integrals write or read."""
        written = (slot for own in self.rules for rule in own for slot, _ in rule.changes)
        halves = (half for integral in self.all_integrals for half in integral.halves)
        slots = {*written, *halves, *filter(is_slot, self.symbols)}
        # Like with like, so that those in use at every step lie together in memory.
        return tuple(sorted(slots, key=lambda slot: owner_of(slot)[::-1]))

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        """All that the rules and integrals read."""
        rules = [rule for own in self.rules for rule in own]
        return symbols_in(
            [
                *(value for rule in rules for _, value in rule.changes),
                *(rule.when for rule in rules if rule.when is not None),
                *(integral.integrand for integral in self.all_integrals),
            ]
        )

    def in_phase(self, phase: Phase, subjects: Sequence[int] | None = None) -> Iterator[Rule]:
        """By default of all subjects. Observables come first, as a total can remove its parts."""
        if subjects is None:
            count = len(self.removed)
            subjects = [*range(count, len(self.rules)), *range(count)]
        for index in subjects:
            yield from (r for r in self.rules[index] if r.phase is phase and r.when != 0)
