"""The code for what one tile of paths does at a step, and where it halts."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby, product

import sympy as sp

from ensembles.kernel.builder import Array, Function
from ensembles.kernel.history import BEND, END, START, History
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.program import FAILURE, LANDED_BELOW, Program
from ensembles.kernel.residence import residence
from ensembles.kernel.values import Value
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.draws import KEY, LUCK, Spawn
from ensembles.model.equations import Vector
from ensembles.model.scope import TIME
from ensembles.recorders.recorder import Phase, Rule
from ensembles.schemes.boundary import TINY, zero_in
from ensembles.schemes.timers import FIRST_STEP_SEED, Timer, landing
from ensembles.schemes.update import DT, NOW, normals


class Tile:
    """`memory` holds what the program carries. `together` is how many long sums fit at once."""

    def __init__(
        self,
        code: Function,
        program: Program,
        constants: Lowering,
        memory: Array,
        together: int,
        history: History | None = None,
    ) -> None:
        self._memory, self._history = memory, history
        self._code, self._program, self._constants = code, program, constants
        self._update, self._recording, self._together = program.update, program.recording, together
        self._residence = residence(code, program.update, memory, program.carried, self._busy())
        self._places = self._residence.places
        self._sums = dict(zip(self._recording.all_integrals, program.running_sums, strict=True))
        self._variables = range(len(program.update.values))
        self._observables = range(len(self._variables), len(self._recording.rules))
        # A level remembers what it has computed, so a slot gets a new name with each new value.
        self._renamed: dict[sp.Symbol, sp.Symbol] = {}

    def _busy(self) -> list[sp.Symbol]:
        return self._program.busy

    def settle(self, step: Value) -> None:
        """Make the jumps that are due at a step's start."""

    def write_back(self) -> None:
        self._residence.write_back()

    def flush_tiny_values(self) -> None:
        for x in self._update.coordinates[len(self._update.logged) :]:
            value = self._places[x].get()
            self._places[x].set((abs(value) < TINY).select(0.0, value))

    def take_steps(self, first: Value, count: Value, drawn: Callable[[Value], Array]) -> None:
        """Take so many steps. `drawn` gives the normals of each, counted from 0."""
        with self._code.count(0, count) as j:
            self.advance(first + j, drawn(j))

    def advance(self, step: Value, drawn: Array) -> None:
        """Record the present state, and take one step with the given normals."""
        program, recording = self._program, self._recording
        level, watched_first = self._bind(step), recording.removes
        self._begin_step(level, step, drawn)
        # Removing one species changes the steps of the others, so then all are watched first.
        if watched_first:
            self._apply(level, recording.in_phase(Phase.WATCH))
            level = self._after_removal(level, step)
        shocks = enumerate(normals(self._update.model))
        level.in_memory({z: partial(normal_of, drawn, source) for source, z in shocks})
        level.expect(program.step.all_stages, self._together)
        self._residence.define(level, program.step.stages)
        bends = self._update.bends or (sp.S.Zero,) * len(self._variables)
        self._remember(level, step, {START: self._update.model.state, BEND: bends})
        for group in (self._observables, *self._residence.groups(self._together)):
            for i in group:
                if not watched_first:
                    self._apply(level, recording.in_phase(Phase.WATCH, [i]))
                self._apply(level, recording.in_phase(Phase.RECORD, [i]))
            for integral in (integral for i in group for integral in recording.integrals[i]):
                total = self._places[self._sums[integral]]
                total.set(total.get() + level(integral.integrand))
            if group is not self._observables:
                self._move(level, group)
        self._after_moves(level)
        self._end_step()
        if self._history:
            self._remember(self._bind(step + 1), step, {END: self._update.model.state})
        self.settle(step + 1)

    def _after_moves(self, level: Lowering) -> None:
        self._apply(level, self._recording.in_phase(Phase.MOVED, self._observables))
        self._assign(level, Rule(self._update.remembered), None)

    def _begin_step(self, level: Lowering, step: Value, drawn: Array) -> None:
        """Before anything is recorded or moved."""

    def _end_step(self) -> None:
        """After the move, and before the jumps that are due then."""

    def _remember(self, level: Lowering, step: Value, columns: dict[int, Vector]) -> None:
        for i, (column, values) in product(self._program.delayed, columns.items()):
            assert self._history
            self._history.write(step, i, column, level(values[i]))

    def halt(self, step: Value, window: Value) -> list[Value]:
        """Give the state and |X − x*|², NaN after a failure. At a `window` mark, close integrals.

        Marks 1 and 2 end a half of the window. Mark 0 only begins one.
        """
        level, removed = self._bind(step), self._recording.removed
        self._apply(level, self._recording.in_phase(Phase.WATCH))
        # The next step must watch the very same state, whether the path halted here or not.
        removable = (
            x for x, gone in zip(self._update.coordinates, removed, strict=True) if gone != 0
        )
        arrived = {x: self._places[x].get() for x in removable}
        level = self._after_removal(level, step)
        failure = self._places[FAILURE].get()
        for x in map(level, self._update.model.state):
            failure = failure + (x - x)
        self._places[FAILURE].set(failure)
        with self._code.when(window >= 0):
            self._close_integrals(level.branch(), window)
        saved = [
            level(value) - failure for value in (*self._update.model.state, self._program.square)
        ]
        for x, value in arrived.items():
            self._places[x].set(value)
        return saved

    def close(self, step: Value) -> None:
        """Record the last state, which no step has begun from."""
        level = self._after_removal(self._bind(step), step)
        for phase in (Phase.RECORD, Phase.CLOSE):
            self._apply(level, self._recording.in_phase(phase))

    def _now(self, step: Value) -> Value:
        """In steps."""
        return step.to("double")

    def _time_at(self, now: Value) -> Value:
        return now * self._constants.hoisted(DT)

    def _bind(self, step: Value, more: dict[sp.Symbol, Value] | None = None) -> Lowering:
        now, dt = self._now(step), self._constants.hoisted(DT)
        level = self._residence.bind(
            self._constants, {TIME: self._time_at(now).spread(self._code.lanes), **(more or {})}
        )
        level.in_memory({NOW: lambda: now.spread(self._code.lanes)})
        if self._history:
            level.recall = partial(self._history.read, step, dt)
        slots = self._program.carried[len(self._variables) :]
        level.in_memory({slot: self._places[slot].get for slot in slots})
        if self._program.draws_at_each_step:
            level.define([(LUCK, Spawn(KEY, NOW + FIRST_STEP_SEED))])
        self._renamed = {}
        return level

    def _after_removal(self, level: Lowering, step: Value) -> Lowering:
        if not self._recording.removes:
            return level
        for i, (x, gone) in enumerate(
            zip(self._update.coordinates, self._recording.removed, strict=True)
        ):
            if gone != 0:
                value = fn.Where(gone, zero_in(i in self._update.logged), x)
                self._places[x].set(level(self._current(value)))
        return self._bind(step)

    def _move(self, level: Lowering, group: Sequence[int]) -> None:
        moves = self._program.step.moves
        level.define(moves[i].proposed for i in group)
        for i in group:
            self._places[self._update.coordinates[i]].set(level(self._current(moves[i].usual)))
        for i in group:
            self._apply(level, self._program.after_move(i))

    def _land(self, level: Lowering, timer: Timer, mask: Value) -> None:
        assert self._program.on_landing
        own = landing(timer, self._update, self._program.step, self._recording.removed)
        for i, is_below in own.went_below_zero:
            for rule in self._program.on_landing.in_phase(Phase.MOVED, [i]):
                changes = tuple((s, v.xreplace({LANDED_BELOW: is_below})) for s, v in rule.changes)
                self._assign(
                    level,
                    replace(rule, changes=changes),
                    mask & level.mask(self._current(is_below)),
                )
        self._assign(level, Rule(own.changes), mask)

    def _reset_conditions(self, level: Lowering) -> None:
        for timer in (timer for timer in self._program.timers if timer.is_reset != 0):
            self._apply(level, [Rule.setting(timer.mark, fn.Where(timer.is_reset, 0, timer.mark))])

    def _close_integrals(self, level: Lowering, window: Value) -> None:
        # The trapezoid rule for a flow; for a map, the iterates after the window's start.
        weight = 1.0 if self._update.model.is_map else 0.5
        ends = [window.equals(mark).spread(self._code.lanes) for mark in (1, 2)]
        for integral, running in self._sums.items():
            value, total = level(integral.integrand), self._places[running]
            whole = value.fma(weight, total.get())
            for half, ends_here in zip(integral.halves, ends, strict=True):
                self._places[half].set(ends_here.select(whole, self._places[half].get()))
            total.set(value * -weight)

    def _apply(self, level: Lowering, rules: Iterable[Rule]) -> None:
        for when, alike in groupby(rules, key=lambda rule: rule.when):
            if when is None:
                for rule in alike:
                    self._assign(level, rule, None)
                continue
            mask = level.mask(self._current(when))
            with self._code.when(mask.any(), rarely=True):
                branch = level.branch()
                for rule in alike:
                    self._assign(branch, rule, mask)

    def _assign(self, level: Lowering, rule: Rule, mask: Value | None) -> None:
        with level.reading_once():
            values = [level(self._current(value)) for _, value in rule.changes]
        for (slot, _), value in zip(rule.changes, values, strict=True):
            place = self._places[slot]
            place.set(value if mask is None else mask.select(value, place.get()))
            # The coordinates' symbols go on meaning the state that the step began from.
            if slot not in self._update.coordinates:
                self._renamed[slot] = sp.Symbol(f"{self._renamed.get(slot, slot)}'")
                level.in_memory({self._renamed[slot]: place.get})

    def _current(self, expression: sp.Expr) -> sp.Expr:
        if symbols_of(expression).isdisjoint(self._renamed):
            return expression
        return expression.xreplace(self._renamed)


def normal_of(drawn: Array, source: int) -> Value:
    lanes = drawn.pointer.code.lanes
    return drawn.load(source * lanes, lanes).to("double")
