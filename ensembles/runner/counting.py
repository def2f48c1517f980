"""Before events are counted: can they be, and how much work will it take?"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ensembles.engines.choice import EXACT_EVENTS
from ensembles.engines.faults import refusal, whole_starts
from ensembles.engines.state import PathState
from ensembles.kernel.event_program import CLOCK, TURNS
from ensembles.model.constants import Constants
from ensembles.model.scope import TIME
from ensembles.runner.parameters import path_constants
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import begin
from ensembles.runner.starts import floored, initial_values
from ensembles.schemes import firing

_STARTS_TRIED = 2**12
_TRIAL_PATHS, _TRIAL_EVENTS = 32, 2**16


def check_counts(setup: Setup, constants: Constants, where: Callable[[int], str]) -> None:
    """At the start of the first paths of every point. Later faults stop the run when met."""
    model, system = setup.problem.model, setup.system
    paths = range(max(1, min(setup.spec.run.paths, _STARTS_TRIED // constants.size)))
    starts = floored(model, initial_values(system, constants, paths).T)[0]
    known = path_constants(system, constants, paths).adding({TIME: 0.0})
    known = known.adding(dict(zip(model.state, starts.T, strict=True)))

    def refuse(fault: firing.Fault, is_met: np.ndarray) -> None:
        if is_met.any():
            place = "" if is_met.all() else where(int(is_met.argmax()) // len(paths))
            raise refusal(fault, f"at the start{place}")

    for event in model.events:
        for fault, condition in firing.broken_changes(model, event):
            refuse(fault, known.evaluate((model.without_delay(condition),)))
    known = known.adding(dict(zip(model.state, whole_starts(model, starts).T, strict=True)))
    for event in model.events:
        condition = model.without_delay(firing.is_negative(event.rate))
        refuse(firing.Fault("events", event.name), known.evaluate((condition,)))


def run_exactly(setup: Setup, constants: Constants, paths: range, most_events: float) -> PathState:
    """To the end, with no saves on the way and a limit of its own."""
    state = begin(setup.unsaved, constants, paths)
    most_events = min(most_events, state.problem.most_events)
    return setup.engine.advance(
        replace(state, problem=replace(state.problem, most_events=most_events))
    )


def events_a_path(setup: Setup, constants: Constants) -> float:
    """Roughly, from a few short trials, which are the same on any machine."""
    picks = np.unique(np.linspace(0, constants.size - 1, _TRIAL_PATHS // 4).round().astype(int))
    paths = range(min(_TRIAL_PATHS // len(picks), setup.spec.run.paths))
    state = run_exactly(setup, constants.take(picks), paths, _TRIAL_EVENTS)
    turns, t_end = state.carried[TURNS], setup.clock.times[-1]
    turns = np.where(np.isfinite(turns), turns, _TRIAL_EVENTS)
    shares = np.where(turns < _TRIAL_EVENTS, 1, np.fmax(state.carried[CLOCK] / t_end, 1e-30))
    return float(np.minimum(turns / shares, np.fmax(turns, setup.problem.most_events)).mean())


def with_event_work(setup: Setup, constants: Constants) -> Setup:
    if setup.engine is not EXACT_EVENTS:
        return setup
    work = events_a_path(setup, constants) * EXACT_EVENTS.event_cost(setup.problem)
    return replace(setup, event_work=int(work))
