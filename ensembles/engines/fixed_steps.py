"""Well-mixed paths in steps of dt, on the compiled loop."""

from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.engines.engine import Engine, Starts, as_landed, stepping_cost
from ensembles.engines.faults import raise_faults
from ensembles.engines.loop_call import LoopCall
from ensembles.engines.memory import (
    HISTORY,
    by_path,
    first_history,
    first_timers,
    ring_length,
)
from ensembles.engines.state import PathState, Problem
from ensembles.experiment.timing import Clock
from ensembles.kernel.machine import compiled_once
from ensembles.kernel.program import Program
from ensembles.kernel.values import LANES
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.constants import Constants
from ensembles.model.draws import LUCK
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME
from ensembles.model.subjects import Subject
from ensembles.recorders.bridge import leanings, noise_of_coordinate
from ensembles.recorders.extinction import BARRIER_SHIFT, is_removed
from ensembles.recorders.minimum import lesser
from ensembles.recorders.recorder import Reading
from ensembles.recorders.recording import Recording
from ensembles.schemes.boundary import GuardedStep, any_of, guard
from ensembles.schemes.update import ROOT_DT, StepScheme, Update, update_of

# Steps of delayed variables, over all the paths that run together.
_HISTORY_AT_ONCE = 2**19
_DRAW_COST = 15


class FixedSteps(Engine):
    lanes = LANES

    def objection(self, problem: Problem) -> str | None:
        if problem.space:
            return "the compiled loop runs well-mixed models, and this one has [space]"
        if not isinstance(problem.scheme, StepScheme):
            return f"{problem.scheme.name} has no formula for a step of dt"
        return problem.scheme.objection(problem.model)

    def path_cost(self, problem: Problem, clock: Clock) -> int:
        model = problem.model
        leaps = _DRAW_COST * clock.steps * len(model.events) * model.is_counted
        return leaps + stepping_cost(problem, clock) * (
            1
            + bool(model.all_jumps)
            + 4 * model.has_delays
            + 4 * problem.scheme.bridges
            + 8 * (model.is_map and LUCK in model.symbols)
        )

    def paths_at_once(self, problem: Problem, clock: Clock, constants: Constants) -> int | None:
        if not problem.has_delays:
            return None
        program = program_for(problem, frozenset())
        entries = ring_length(program, clock, constants) * len(program.delayed)
        return max(1, _HISTORY_AT_ONCE // entries // LANES) * LANES

    def start(
        self, problem: Problem, clock: Clock, constants: Constants, starts: Starts
    ) -> PathState:
        state = super().start(problem, clock, constants, starts)
        program, own = program_for(problem, state.late), dict[sp.Symbol, Floats]()
        if program.timing_slots:
            own |= first_timers(state)
        if program.delayed:
            own[HISTORY] = first_history(state, program)
        return replace(state, carried={**state.carried, **own}) if own else state

    def logged(self, problem: Problem) -> range:
        return problem.model.populations if problem.scheme.in_logs else range(0)

    def _advance(self, state: PathState, until: int) -> PathState:
        program = program_for(state.problem, state.late)
        call = LoopCall(program, state, until)
        call.run()
        paths, count = state.coordinates.shape
        series, carried = call.series, call.carried
        if (logged := len(program.update.logged)) and series.steps[0] == 0:
            # exp(ln x) can miss x by a bit, and the start is known exactly.
            for first, start in zip(series.states[:, 0].T[:logged], state.initial.T, strict=False):
                is_unmoved = np.isclose(first, start, 1e-12, 0) if program.timers else first != 0
                np.copyto(first, start, where=is_unmoved)
        slots = dict(zip(program.carried[count:], carried[count:, :paths], strict=True))
        later = replace(
            state,
            step=until,
            coordinates=carried[:count, :paths].T,
            carried=slots | ({HISTORY: by_path(call.history, paths)} if program.delayed else {}),
            words=call.words,
            closed=slots | dict(zip(program.closed, call.closed[:, :paths], strict=True)),
            series=series,
        )
        return raise_faults(later)


@compiled_once
def program_for(problem: Problem, late: frozenset[int]) -> Program:
    update = update_of(problem.scheme, problem.model)
    step = guard(update, tuple(is_removed(s) for s in problem.subjects if s.variable), late)
    readings = [
        _reading(s, update, step, s.index in late, problem.scheme.bridges) for s in problem.subjects
    ]
    landed = [as_landed(reading) for reading in readings]
    record = partial(Recording.of, problem.recorders, problem.model)
    return Program(
        update, step, record(readings), record(landed) if problem.model.all_jumps else None
    )


def _reading(
    subject: Subject, update: Update, step: GuardedStep, is_late: bool, bridges: bool
) -> Reading:
    model, i, value = update.model, subject.index, subject.value
    in_logs = i in update.logged
    coordinate = update.coordinates[i] if subject.variable else value
    reading = Reading(subject, value, coordinate, in_logs, dip=coordinate)
    if subject.threshold is not None:
        noise = noise_of_coordinate(model, subject, in_logs)
        depth = BARRIER_SHIFT * _step_deviation(model, noise)
        is_steady = symbols_of(depth).isdisjoint((TIME, *model.state))
        reading = replace(
            reading,
            # An observable can have a value where it has no slope.
            dip=coordinate - depth if subject.variable else lesser(value - depth, value),
            has_steady_dip=is_steady and subject.variable is not None,
        )
        if bridges:
            reading = replace(
                reading,
                variance=model.variance_rate(noise),
                leanings=leanings(model, subject, in_logs),
                draws_with=_first_with_the_same_noise(model, i) if subject.variable else i,
                has_steady_dip=False,
            )
        if is_late and not in_logs:
            motion = model.growth_of(value), model.variance_rate(noise)
            reading = replace(reading, growth_and_variance=motion)
    if not subject.variable:
        return reading
    move, is_short = step.moves[i], update.shortfalls[i] if update.shortfalls else sp.S.Zero
    return replace(
        reading,
        at_zero=any_of([move.at_zero, is_short]),
        steps_below_zero=any_of([move.went_below_zero, is_short]),
        overdrawn_by=update.overdraws[i] if update.overdraws else sp.S.Zero,
        noise_was_cut_off=move.noise_was_cut_off,
    )


def _first_with_the_same_noise(model: Model, i: int) -> int:
    """Variables that feel one and the same Wiener process dip together."""

    def sources(i: int) -> list[int]:
        return [k for k, g in enumerate(model.noise_of(i)) if g != 0]

    if len(own := sources(i)) != 1:
        return i
    alike = [[k] for j, k, rho in model.correlated_pairs if j == own[0] and rho == 1]
    return next((j for j in range(i) if sources(j) in alike), i)


def _step_deviation(model: Model, noise: Vector) -> sp.Expr:
    """The standard deviation of one step; zero for a map, which has no gaps between its steps."""
    acting = [g for g in noise if g != 0]
    if model.is_map or not acting:
        return sp.S.Zero
    if len(acting) > 1:
        return ROOT_DT * fn.NoiseRoot(model.variance_rate(noise))
    factors = sp.Mul.make_args(acting[0])
    return ROOT_DT * sp.Mul(*(f if isinstance(f, fn.Sqrt) else fn.Abs(f) for f in factors))
