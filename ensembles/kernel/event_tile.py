"""The code for one turn of a tile of exact paths: each lane goes to its own next event.

A turn first finds how far each lane gets, and changes nothing that matters. So a path that pauses
there draws the same numbers again when it goes on.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from ensembles.kernel.enclosure import Enclosure, Span, hull
from ensembles.kernel.event_program import (
    CLOCK,
    EXCUSED,
    HORIZON,
    LOOKAHEAD,
    TURNS,
    EventProgram,
    fired,
)
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.normals import next_word, twice_exponential
from ensembles.kernel.tile import Tile
from ensembles.kernel.values import LANES, Value
from ensembles.model.algebra import symbols_of
from ensembles.model.scope import TIME
from ensembles.recorders.recorder import Phase, Rule
from ensembles.schemes.firing import FAULT
from ensembles.schemes.update import DT

# As shares of the horizon: the shortest look ahead, and the longest piece of a quadrature.
_SHORTEST, _LONGEST = 2.0**-36, 2.0**-11
# A piece is split, down to this share of the horizon, while an integrand may vary in it by more
# than a share of its size, unless that is nothing to the integral so far.
_FINEST, _VARIATION, _NOTHING = 2.0**-26, 0.0625, 1e-6
# Of an event: what a turn counts for that only moves on in time.
_IDLE_TURN = 1 / 64
# A look ahead should hold about so many events: a longer one only loosens the bound.
_EVENTS_AHEAD = 4.0
_GAUSS_NODES = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))


@dataclass(frozen=True)
class Turn:
    """Each lane rests from `now` to `until`. Then comes the event in whose rung `target` lies."""

    level: Lowering
    now: Value
    until: Value
    target: Value
    # The sum of the rates, or a bound on it.
    total: Value
    # The running sums of the rates, where they do not change in time.
    rungs: Sequence[Value]
    is_due: Sequence[Value]
    words: Sequence[Value]
    lookahead: Value | None
    is_stuck: Value | None


def any_set(masks: Iterable[Value]) -> Value:
    return functools.reduce(operator.or_, masks)


class EventTile(Tile):
    _program: EventProgram
    _serials = itertools.count()

    def _busy(self) -> list[sp.Symbol]:
        return [*self._program.busy, CLOCK, TURNS]

    def _now(self, step: Value) -> Value:
        return step

    def _time_at(self, now: Value) -> Value:
        return now

    def look_ahead(self, words: Sequence[Value]) -> Turn:
        """Record the present state, and draw what comes next."""
        program, now = self._program, self._places[CLOCK].get()
        level = self._bind(now)
        self._apply(level, self._recording.in_phase(Phase.WATCH))
        level = self._after_removal(level, now)
        self._apply(level, self._recording.in_phase(Phase.RECORD))
        self._reset_conditions(level)
        for_time, words = next_word(list(words))
        for_event, words = next_word(words)
        wait = twice_exponential(*for_time.halves()).fma(0.5, 1e-30).to("double")
        share = ((for_event >> 12) | (1023 << 52)).bits_as("double") - (1 - 2.0**-53)
        rungs, lookahead, is_stuck = list[Value](), None, None
        stops = [self._places[t.mark].get() for t in program.set_timers if t.jump.schedule]
        if program.is_timed:
            total, stop, lookahead, is_stuck = self._bound(level, now, stops)
            stops.append(stop)
        else:
            rungs = list(itertools.accumulate(map(level, program.rates)))
            total = rungs[-1]
        is_due = [level.mask(self._current(timer.is_due)) for timer in program.set_timers]
        stops += [any_set(is_due).select(now, math.inf)] if is_due else []
        until, target = now + wait / total.greater(0.0), share * total
        if stops:
            stop = functools.reduce(Value.lesser, stops).greater(now)
            until, target = until.lesser(stop), (until < stop).select(target, math.inf)
        return Turn(level, now, until, target, total, rungs, is_due, words, lookahead, is_stuck)

    def _bound(self, level: Lowering, now: Value, stops: Sequence[Value]) -> tuple[Value, ...]:
        """A bound on the rates' sum, its end, the next look, and whether none was short enough."""
        program = self._program
        ahead, horizon = (self._places[slot].get() for slot in (LOOKAHEAD, HORIZON))
        end = functools.reduce(Value.lesser, stops, now + ahead).greater(now)
        spans = {TIME: Span(now, end)}
        for x in program.speeds:
            spans[x] = hull([level(x), self._moved(level, x, now, end)])
        enclosure = Enclosure(level, spans)
        highs = (now.like(0.0).greater(enclosure(rate).high) for rate in program.rates)
        total = functools.reduce(operator.add, highs) * (1 + 1e-12)
        is_bounded, shortest = total < math.inf, horizon * _SHORTEST
        if program.has_timed_jumps:
            # To the last digits, so that a jump "when t >= 5" is in the state saved at 5.
            shortest = now.fma(2.0**-50, horizon * 2.0**-70)
        # Closing in on the instant at which a condition changes finds that instant.
        is_open = (enclosure.truth(condition).is_open for condition in program.timed_conditions)
        is_unsure = any_set([~is_bounded, *is_open])
        looks_again = is_unsure & (ahead > shortest)
        for integral, running in self._sums.items():
            if integral.integrand in program.curved_integrands:
                low, high = enclosure(integral.integrand)
                allowed = (abs(low).greater(abs(high)) * _VARIATION).greater(
                    abs(self._places[running].get()) * _NOTHING / ahead
                )
                looks_again |= (high - low > allowed) & (ahead > horizon * _FINEST)
        total = is_bounded.select(total, 0.0)
        longest = horizon * (_LONGEST if program.curved_integrands else 1.0)
        following = (ahead * 2.0).lesser(_EVENTS_AHEAD / total).lesser(longest)
        following = looks_again.select(ahead * 0.25, following).greater(shortest)
        return total, looks_again.select(now, end), following, is_unsure & ~looks_again

    def _moved(self, level: Lowering, x: sp.Symbol, now: Value, time: Value) -> Value:
        speed = level(self._program.speeds[x])
        value = speed.fma(time - now, level(x))
        # A table that comes down to zero must not pass it by rounding.
        return (abs(value) < abs(speed) * time * 1e-11).select(0.0, value)

    def may_be_lost(self, turn: Turn, most_turns: Value) -> Value:
        """Cheaply. It covers the lanes of `lost`."""
        masks = [self._is_spent(turn, most_turns)]
        if turn.rungs:
            masks.append(functools.reduce(Value.lesser, map(turn.level, self._program.rates)) < 0.0)
        return any_set(masks)

    def lost(self, turn: Turn, most_turns: Value) -> Value:
        """The lanes that cannot go on."""
        if turn.rungs:
            self._note(turn.level.branch(), self._program.bad_rates)
        return self._is_spent(turn, most_turns)

    def _is_spent(self, turn: Turn, most_turns: Value) -> Value:
        most_turns = self._places[EXCUSED].get() + most_turns if turn.lookahead else most_turns
        return ~((self._places[TURNS].get() < most_turns) & (turn.total < math.inf))

    def _note(self, level: Lowering, rule: Rule) -> None:
        """Apply a rule for the fault slots, and stop the lanes that have a fault."""
        renamed = dict(self._renamed)
        self._assign(level, rule, None)
        self._renamed = renamed
        self._stop(self._places[FAULT].get() > 0.0)

    def _stop(self, mask: Value) -> None:
        self._places[TURNS].set(mask.select(math.inf, self._places[TURNS].get()))

    def saved(self, turn: Turn, is_lost: Value) -> tuple[list[Value], dict[int, Value]]:
        """The state and |X − x*|², NaN after a failure; and the speeds of those that move."""
        level, state = turn.level.branch(), self._update.model.state
        failure = functools.reduce(operator.add, (level(x) - level(x) for x in state))
        failure = is_lost.select(math.nan, failure)
        speeds = {state.index(x): level(speed) for x, speed in self._program.speeds.items()}
        return [level(value) - failure for value in (*state, self._program.square)], speeds

    def mark_window(self, turn: Turn, marks: Sequence[Value], reached: Sequence[Value]) -> None:
        """Close the integrals at the window's first, middle and last times, where lanes pass."""
        for k, (time, limit) in enumerate(zip(marks, reached, strict=True)):
            passes = (turn.now <= limit) & (turn.until > limit)
            with self._code.when(passes.any(), rarely=True):
                level = turn.level.branch()
                totals = self._integrals_to(level, turn.now, time.spread(LANES))
                for (integral, running), total in zip(self._sums.items(), totals, strict=True):
                    slots = (self._program.opening(running), *integral.halves)
                    value = total / level(DT)
                    for earlier in slots[:k]:
                        value = value - self._places[earlier].get()
                    place = self._places[slots[k]]
                    place.set(passes.select(value, place.get()))

    def take(self, turn: Turn) -> None:
        program, level = self._program, turn.level.branch()
        later = self._rest(level, turn.now, turn.until)
        self._places[TURNS].set(self._places[TURNS].get() + 1.0)
        rungs = turn.rungs
        if turn.lookahead and turn.is_stuck:
            self._places[LOOKAHEAD].set(turn.lookahead)
            rates = [level(rate.xreplace(later)) for rate in program.rates]
            rungs = list(itertools.accumulate(turn.now.like(0.0).greater(rate) for rate in rates))
            is_bad = rungs[-1].is_nan() | (functools.reduce(Value.lesser, rates) < 0.0)
            with self._code.when(is_bad.any(), rarely=True):
                self._note(level.branch(), _rewritten(program.bad_rates, later))
                self._stop(rungs[-1].is_nan())
            excused = ((turn.target < rungs[-1]) | turn.is_stuck).select(0.0, 1 - _IDLE_TURN)
            self._places[EXCUSED].set(self._places[EXCUSED].get() + excused)
        is_under = [turn.target < rung for rung in rungs]
        is_chosen = [is_under[0], *(b & ~a for a, b in itertools.pairwise(is_under))]
        self._fire(level, is_chosen, later)
        self._jump(turn, is_chosen[len(program.firings) :])

    def close_at(self, time: Value) -> None:
        """Go on to a time with no event, and record the state there."""
        now = self._places[CLOCK].get()
        self._rest(self._bind(now), now, time.spread(LANES))
        self.close(time.spread(LANES))

    def _rest(self, level: Lowering, now: Value, until: Value) -> dict[sp.Symbol, sp.Expr]:
        """Move on in time. Gives what the symbols that moved then stand for."""
        for running, total in zip(
            self._sums.values(), self._integrals_to(level, now, until), strict=True
        ):
            self._places[running].set(total)
        later = self._at(level, now, until)
        for x in self._program.speeds:
            self._places[x].set(level(later[x]))
        self._places[CLOCK].set(until)
        return later

    def _at(self, level: Lowering, now: Value, time: Value) -> dict[sp.Symbol, sp.Expr]:
        values = {TIME: time} | {x: self._moved(level, x, now, time) for x in self._program.speeds}
        names = {x: sp.Symbol(f"{x}_at{next(self._serials):09d}") for x in values}
        level.in_memory(
            {names[x]: functools.partial(Value.spread, v, 0) for x, v in values.items()}
        )
        return dict(names.items())

    def _integrals_to(self, level: Lowering, now: Value, until: Value) -> list[Value]:
        span, moving, totals = until - now, self._program.moving, []
        nodes = [self._at(level, now, span.fma(node, now)) for node in _GAUSS_NODES]
        for integral, running in self._sums.items():
            mean = integral.integrand
            if moving & symbols_of(mean):
                mean = sp.Add(*(mean.xreplace(node) for node in nodes)) / 2
            totals.append(level(mean).fma(span, self._places[running].get()))
        return totals

    def _fire(
        self, level: Lowering, is_chosen: Sequence[Value], later: dict[sp.Symbol, sp.Expr]
    ) -> None:
        program, state = self._program, self._update.model.state
        level.in_memory(
            {
                fired(k): functools.partial(Value.select, mask, 1.0, 0.0)
                for k, mask in enumerate(is_chosen)
            }
        )
        for i, x in enumerate(state):
            own = [
                (f.changes[i], m)
                for f, m in zip(program.firings, is_chosen, strict=False)
                if i in f.changes
            ]
            if own:
                value = self._places[x].get()
                for change, mask in own:
                    value = mask.select(value + level(change.xreplace(later)), value)
                if (gone := program.is_gone(i)) != 0:
                    value = level.mask(self._current(gone)).select(0.0, value)
                self._places[x].set(value)
        rules = self._recording.in_phase(Phase.MOVED)
        self._apply(level, (_rewritten(rule, later) for rule in rules))
        if (rule := _rewritten(program.broken_changes, later)).when != 0:
            with self._code.when(level.mask(rule.when).any(), rarely=True):
                self._note(level.branch(), rule)

    def _jump(self, turn: Turn, is_chosen: Sequence[Value]) -> None:
        """In each lane, the random jump that was chosen, or the first of the others that is due."""
        program = self._program
        masks = dict(zip(program.random_timers, is_chosen, strict=True))
        for k, (timer, is_due) in enumerate(zip(program.set_timers, turn.is_due, strict=True)):
            masks[timer] = is_due & ~any_set(turn.is_due[:k]) if k else is_due
        if masks:
            with self._code.when(any_set(masks.values()).any(), rarely=True):
                level = self._bind(turn.until)
                for timer, mask in masks.items():
                    with self._code.when(mask.any()):
                        self._land(level.branch(), timer, mask)
                self._stop(self._places[FAULT].get() > 0.0)


def _rewritten(rule: Rule, meanings: dict[sp.Symbol, sp.Expr]) -> Rule:
    changes = tuple((slot, value.xreplace(meanings)) for slot, value in rule.changes)
    return Rule(changes, rule.phase, None if rule.when is None else rule.when.xreplace(meanings))
