"""Deterministic paths by SciPy's LSODA with the symbolic Jacobian, for stiff equations.

SciPy's solver cannot be copied. So a path that pauses before its clock has run out is solved again
from where that clock began, which gives the same bits at some cost.
"""

from dataclasses import replace

import numpy as np
import sympy as sp

from ensembles.engines.adaptive_path import AdaptivePath
from ensembles.engines.engine import Engine, beyond_equations
from ensembles.engines.state import PathState, Problem, Series
from ensembles.experiment.timing import Clock
from ensembles.kernel.moments import padded_empty
from ensembles.schemes.conditions import no_noise

# The step that the coordinates and slots belong to, and the species held at zero for good.
_SOLVED_FROM, _HELD = sp.symbols("solved_from held")


class Adaptive(Engine):
    takes_fixed_steps = False

    def objection(self, problem: Problem) -> str | None:
        if problem.space:
            return "adaptive cannot be used with [space]; use rk4"
        if problem.model.is_map:
            return "a [map] is iterated as written, and takes no scheme"
        if part := beyond_equations(problem) or (
            "an environment" if problem.model.environments else None
        ):
            return f"adaptive cannot be used with {part}; use rk4, with a dt"
        return no_noise(problem.model)

    def path_cost(self, problem: Problem, clock: Clock) -> int:
        return 10_000_000 * len(problem.model.state)

    def _advance(self, state: PathState, until: int) -> PathState:
        """One path after another; one on which the solver gives up has failed."""
        steps, model = state.clock.saved_between(state.step, until), state.problem.model
        shape = (len(state), len(steps))
        series = Series(steps, padded_empty(*shape, len(model.state)), padded_empty(*shape))
        first = state.carried.get(_SOLVED_FROM, np.zeros(len(state), dtype=np.int64))
        held = np.array(state.carried.get(_HELD, np.zeros(state.coordinates.shape, dtype=bool)))
        slots, closed = [], []
        for row in range(len(state)):
            path = AdaptivePath(state.take(np.array([row])), int(first[row]), held[row])
            series.states[row] = path.solve(steps)
            held[row] = path.held_for_good
            slots.append(path.ledger.slots())
            closed.append(path.closed_slots())
        with np.errstate(over="ignore"):
            target = state.constants.evaluate(model.core.equilibrium)[:, None]
            for row, states in enumerate(series.states):
                gaps = np.ascontiguousarray(states[:, model.in_core]) - target[row]
                series.squares[row] = (gaps**2).sum(axis=1)
        ends, results = (
            {slot: np.concatenate([own[slot] for own in part]) for slot in part[0]}
            for part in (slots, closed)
        )
        state = replace(state, step=until, closed=results, series=series)
        if until < state.clock.steps:
            return state
        own = {_SOLVED_FROM: np.full(len(state), until), _HELD: held}
        return replace(state, coordinates=state.values, carried=ends | own)
