"""Well-mixed paths that go from one event to the next, on the compiled loop."""

from dataclasses import replace

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.engines.engine import Engine, Starts, as_landed
from ensembles.engines.faults import raise_faults
from ensembles.engines.memory import first_timers, in_lanes, in_rows
from ensembles.engines.state import PathState, Problem, Series
from ensembles.experiment.timing import Clock
from ensembles.kernel import cancellation
from ensembles.kernel.event_loop import LATENESS, compiled_events
from ensembles.kernel.event_program import CLOCK, HORIZON, LOOKAHEAD, EventProgram, fired
from ensembles.kernel.machine import compiled_once, current_target
from ensembles.kernel.moments import padded_empty
from ensembles.kernel.values import LANES
from ensembles.model import functions as fn
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.subjects import Subject
from ensembles.recorders.extinction import is_removed
from ensembles.recorders.recorder import Reading
from ensembles.recorders.recording import Recording
from ensembles.schemes import firing
from ensembles.schemes.boundary import guard
from ensembles.schemes.gillespie import USE_LEAPS
from ensembles.schemes.update import DT, Update

# A word of each generator as the last advance left it.
_LAST_WORD = sp.Symbol("last_word")


class ExactEvents(Engine):
    takes_fixed_steps = False
    # Lanes stand idle while a block's last paths end.
    lanes = 8 * LANES

    def objection(self, problem: Problem) -> str | None:
        if problem.has_delays:
            return f"gillespie keeps no history for a delay; {USE_LEAPS}"
        return problem.scheme.objection(problem.model)

    def path_cost(self, problem: Problem, clock: Clock) -> int:
        """Without the events, whose number only a trial can tell."""
        return (4 * clock.saves + 50) * len(problem.model.state)

    def event_cost(self, problem: Problem) -> float:
        model = problem.model
        return (2 + (len(model.events) + len(model.state)) / 4) * (1 if model.is_autonomous else 3)

    def start(
        self, problem: Problem, clock: Clock, constants: Constants, starts: Starts
    ) -> PathState:
        state = super().start(problem, clock, constants, starts)
        horizon = np.full(len(state), clock.steps * clock.dt)
        own = {**first_timers(state), HORIZON: horizon, LOOKAHEAD: horizon * 2.0**-11}
        return replace(state, carried={**state.carried, **own})

    def _advance(self, state: PathState, until: int) -> PathState:
        program, clock = event_program(state.problem, state.late), state.clock
        loop, table = compiled_events(program, state.constants.varying, current_target())
        (paths, count), values = state.coordinates.shape, state.constants.values
        carried = in_rows(_with_new_noise_from_the_pause(state, program), program)
        closed, words = np.empty(carried.shape), in_lanes(state.words.T[:4], paths, kind=np.uint64)
        steps = clock.saved_between(state.step, until)
        series = Series(
            steps, padded_empty(paths, len(steps), count), padded_empty(paths, len(steps))
        )
        halts = np.union1d(steps, [step for step in clock.window if state.step <= step <= until])
        times = np.append(clock.time_of(halts), np.inf)
        loop(
            shared=table.pack_shared({**values, DT: clock.dt}),
            swept=in_lanes([values[symbol] for symbol in table.varying], paths),
            settings=np.append(state.problem.most_events, clock.time_of(np.array(clock.window))),
            rows=paths,
            stride=carried.shape[1],
            carried=carried,
            closed=closed,
            words=words,
            halts=len(halts),
            halt_times=times,
            halt_limits=times * LATENESS,
            halt_slots=np.where(np.isin(halts, steps), np.searchsorted(steps, halts), -1),
            states=series.states,
            squares=series.squares,
            saves=len(steps),
            cancelled=cancellation.flag(),
        )
        cancellation.check()
        slots = dict(zip(program.carried[count:], carried[count:, :paths], strict=True))
        later = replace(
            state,
            step=until,
            coordinates=carried[:count, :paths].T,
            carried={**slots, _LAST_WORD: words[0, :paths]},
            words=words[:, :paths].T,
            closed=dict(zip(program.carried, closed[:, :paths], strict=True)),
            series=series,
        )
        return raise_faults(later)

    def _times(self, clock: Clock, times: Floats) -> Floats:
        """A loss in a jump at a saved time counts by that time, whatever the rounding."""
        nearest = clock.time_of(np.round(times / clock.dt))
        return np.where((nearest < times) & (times <= nearest * LATENESS), nearest, times)


def _with_new_noise_from_the_pause(state: PathState, program: EventProgram) -> PathState:
    """A path waits at its last event. With other noise, it could have one before the pause."""
    if state.closed is None or not (is_new := state.carried[_LAST_WORD] != state.words[:, 0]).any():
        return state
    closed, moved = state.closed, (CLOCK, *program.running_sums)
    later = {slot: np.where(is_new, closed[slot], state.carried[slot]) for slot in moved}
    rested = np.column_stack([closed[x] for x in program.update.coordinates])
    coordinates = np.where(is_new[:, None], rested, state.coordinates)
    return replace(state, coordinates=coordinates, carried={**state.carried, **later})


@compiled_once
def event_program(problem: Problem, late: frozenset[int]) -> EventProgram:
    model = firing.with_whole_jumps(problem.model)
    firings = []
    for event in model.events:
        scarce = [i for i in firing.drawn_on(model, event) if firing.may_overdraw(model, event, i)]
        firings.append(firing.fire(model, event, sp.S.One, model.state, scarce))
    update = Update(model, model.state)
    step = guard(update, tuple(is_removed(s) for s in problem.subjects if s.variable), late)
    readings = [_reading(s, model, firings, s.index in late) for s in problem.subjects]
    watched = (s for s in problem.subjects if s.threshold is not None)
    return EventProgram(
        update,
        step,
        Recording.of(problem.recorders, model, readings),
        Recording.of(problem.recorders, model, [as_landed(reading) for reading in readings]),
        tuple(firings),
        tuple(fn.AtMost(subject.value, subject.threshold) for subject in watched),
    )


def _reading(
    subject: Subject, model: Model, firings: list[firing.Firing], is_late: bool
) -> Reading:
    value, i = subject.value, subject.index
    culprit = firing.greatest(
        [
            (k + 1) * fn.And(fired(k), own.is_short[i])
            for k, own in enumerate(firings)
            if i in own.is_short
        ]
    )
    is_short = fn.Less(0, culprit)
    return Reading(
        subject,
        value,
        value,
        in_logs=False,
        dip=value,
        has_steady_dip=subject.variable is not None,
        growth_and_variance=(model.growth_of(value), sp.S.Zero) if is_late else None,
        at_zero=is_short,
        steps_below_zero=is_short,
        overdrawn_by=culprit,
    )
