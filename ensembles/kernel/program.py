"""What the path loop is compiled from."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp

from ensembles.kernel.constants import ConstantTable
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_in
from ensembles.model.delays import pasts_in
from ensembles.model.draws import KEY, LUCK
from ensembles.model.jumps import COUNT
from ensembles.model.scope import TIME, numbered
from ensembles.model.variables import Kind
from ensembles.recorders.recorder import IS_INTACT, Phase, Rule
from ensembles.recorders.recording import Recording
from ensembles.schemes.boundary import GuardedStep
from ensembles.schemes.timers import Timer, timers_of
from ensembles.schemes.update import DT, NOW, Update, normals

# 0, or NaN once the path has been seen to be infinite or NaN.
FAILURE = sp.Symbol("failure")
# How many times jumps have cut a step of the path.
CUTS = sp.Symbol("cuts")
# In the rules for a landing: whether the jump took the variable below zero.
LANDED_BELOW = sp.Symbol("landed_below")


@dataclass(frozen=True)
class Program:
    """Everything that the machine code depends on, but for which constants are swept."""

    update: Update
    step: GuardedStep
    recording: Recording
    # The same, with the MOVED rules that follow a jump; None for a model that has none.
    on_landing: Recording | None = None

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.update.model, self.update.values))

    @cached_property
    def running_sums(self) -> tuple[sp.Symbol, ...]:
        """One for each integral."""
        return numbered("sum", len(self.recording.all_integrals))

    @cached_property
    def carried(self) -> tuple[sp.Symbol, ...]:
        """All that a path takes from one step to the next, the coordinates first."""
        held = (move.held for move in self.step.moves if move.held is not None)
        slots = (*held, *self.running_sums, *self.recording.slots, *self.timing_slots)
        slots += self.own_slots
        others = (slot for slot in slots if slot not in self.closed)
        return (*self.update.coordinates, FAILURE, *others, *self.closed)

    @cached_property
    def own_slots(self) -> tuple[sp.Symbol, ...]:
        """What the scheme keeps for itself."""
        return tuple(slot for slot, _ in self.update.remembered)

    @property
    def passing(self) -> set[sp.Symbol]:
        """What has a value only within a step."""
        return {*normals(self.update.model), *(symbol for symbol, _ in self.step.all_stages)}

    @property
    def timers(self) -> tuple[Timer, ...]:
        return timers_of(self.update.model)

    @cached_property
    def draws_at_each_step(self) -> bool:
        return LUCK in symbols_in(value for _, value in self.step.all_stages)

    @cached_property
    def timing_slots(self) -> tuple[sp.Symbol, ...]:
        """What jumps and draws need."""
        draws = not symbols_in(value for _, value in self.step.all_stages).isdisjoint((KEY, LUCK))
        draws |= KEY in self.recording.symbols
        own = (slot for timer in self.timers for slot, _ in timer.first_values)
        return (KEY, CUTS, *own) if self.timers else (KEY,) * draws

    @cached_property
    def pasts(self) -> list[fn.Past]:
        integrands = (integral.integrand for integral in self.recording.all_integrals)
        watched = (
            rule.when for own in self.recording.rules for rule in own if rule.when is not None
        )
        return pasts_in([*self.update.model.expressions, *integrands, *watched])

    @cached_property
    def delayed(self) -> list[int]:
        """The variables whose past is kept."""
        return sorted({int(past.args[0]) for past in self.pasts})

    @cached_property
    def closed(self) -> dict[sp.Symbol, None]:
        """The slots that recording the last state can change, in order. They are carried last."""
        rules = (*self.recording.in_phase(Phase.RECORD), *self.recording.in_phase(Phase.CLOSE))
        changed = {slot for rule in rules for slot, _ in rule.changes}
        return dict.fromkeys(slot for slot in self.recording.slots if slot in changed)

    @property
    def busy(self) -> list[sp.Symbol]:
        """What changes at every step."""
        rules = (rule for own in self.recording.rules for rule in own)
        usual = (rule for rule in rules if rule.when is None and rule.phase is not Phase.CLOSE)
        slots = (slot for rule in usual for slot, _ in rule.changes)
        marks = (timer.mark for timer in self.timers if timer.jump.rate is not None)
        return list(dict.fromkeys([*self.update.coordinates, *self.running_sums, *slots, *marks]))

    @cached_property
    def square(self) -> sp.Expr:
        """|X − x*|², which is saved beside the state."""
        own = (v for v in self.update.model.core.variables if v.kind is not Kind.ENVIRONMENT)
        return sp.Add(*((variable.symbol - variable.equilibrium) ** 2 for variable in own))

    def after_move(self, i: int) -> list[Rule]:
        """Variable i's rule at zero, and what recorders make of it."""
        move, x = self.step.moves[i], self.update.coordinates[i]
        rules = list(self.recording.in_phase(Phase.MOVED, [i]))
        if move.corrected != move.usual:
            rules.insert(0, Rule(((x, move.corrected),), Phase.MOVED, move.at_zero))
        if move.held is not None:
            held = fn.Or(move.held, move.went_below_zero)
            rules.append(Rule(((move.held, held),), Phase.MOVED, move.at_zero))
        return rules

    def constant_table(self, swept: frozenset[sp.Symbol]) -> ConstantTable:
        model, stages = self.update.model, self.step.all_stages
        used = symbols_in([DT, self.square, *(value for _, value in stages)])
        changing = {TIME, NOW, IS_INTACT, LUCK, COUNT, *model.state, *self.carried, *self.passing}
        return ConstantTable.of((used | model.symbols | self.recording.symbols) - changing, swept)
