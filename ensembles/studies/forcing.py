"""The longest step that steps over nothing: no season, and no pulse however brief."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import sympy as sp

from ensembles.arrays import Floats, Integers
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.constants import Constants
from ensembles.model.equations import Vector
from ensembles.model.scope import TIME
from ensembles.runner.parameters import path_constants
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import simulate
from ensembles.schemes.choice import ADAPTIVE
from ensembles.statistics.intervals import exact
from ensembles.statistics.outcome import Outcome
from ensembles.studies.budget import Study, budget_of
from ensembles.theory.probes import Probes

_CELLS, _PARTS, _REFINEMENTS, _MOST_REFINED = 2**12, 8, 7, 128
# Of the forcing's swing: what may be missed. A miss that falls by less on halving is not resolved.
_NEGLIGIBLE, _FALL = 1e-6, 0.7
_POINTS = 4

# Expressions at times, by (point, time, expression).
_Values = Callable[[Vector, Floats], Floats]


def forcing_checks(plan: Plan) -> Iterator[Study]:
    for variant in plan.variants:
        setup = variant.setup
        has_steps = setup.engine.takes_fixed_steps or setup.scheme is ADAPTIVE
        is_given = not (setup.model.is_map or plan.system.experiment.choices.dt)
        if has_steps and is_given and _forced(setup):
            for one in plan.spread(variant, _POINTS * budget_of(plan))[:, None]:
                yield partial(check_forcing, setup, plan.constants.take(one), one)


def check_forcing(setup: Setup, constants: Constants, points: Integers) -> Outcome:
    """The step check is blind to what a step and its half both miss."""
    outcome, clock = Outcome(points), setup.clock
    outputs = simulate(setup.unsaved, constants, range(1)).outputs
    sizes = np.nan_to_num(np.fmax(abs(outputs["final"]), abs(outputs["time_average"])), nan=1)
    longest = forcing_step(setup, path_constants(setup.system, constants, range(1)), sizes)
    step = min(clock.dt, clock.times[-1] / 2000) if setup.scheme is ADAPTIVE else clock.dt
    if step > 4 * longest:
        outcome.add("forcing_dt", "system", exact([clock.dt / math.ceil(clock.dt / longest)]))
    return outcome


def forcing_step(setup: Setup, constants: Constants, sizes: Floats) -> float:
    """`sizes[point, variable]` are typical values.

    What a step misses is how far the forcing strays outside its values at the step's two ends.
    """
    if not (forced := _forced(setup)):
        return np.inf

    def values(entries: Vector, times: Floats) -> Floats:
        states = np.broadcast_to(sizes[:, None], (len(sizes), len(times), sizes.shape[1]))
        probes = Probes(setup.model, constants, states, np.broadcast_to(times, states.shape[:2]))
        return np.nan_to_num(probes.values(entries, states), posinf=0, neginf=0)

    t_end = setup.spec.run.t_end
    assert t_end
    edges, random = _mesh(forced, values, t_end), np.random.default_rng(0)
    weights = np.diff(edges)[:, None] / t_end
    places, phases = random.random((2, len(weights)))
    times = edges[:-1] + places * np.diff(edges)
    true = values(forced, times)
    swing = (weights * abs(true - (weights * true).sum(axis=1, keepdims=True))).sum(axis=1)
    allowed = _NEGLIGIBLE * swing + 1e-12 * (weights * abs(true)).sum(axis=1)
    longest, before = np.inf, np.full(swing.shape, np.inf)
    for step in t_end / 2.0 ** np.arange(1, 32):
        ends = [values(forced, (times + step * (k - phases)).clip(0, t_end)) for k in (0, 1)]
        missed = (weights * abs(true - true.clip(np.minimum(*ends), np.maximum(*ends)))).sum(axis=1)
        if not (matters := missed > allowed).any():
            break
        if (matters & (missed > _FALL * before)).any():
            longest = step / 4
        before = missed
    return float(longest)


def _forced(setup: Setup) -> Vector:
    model = setup.model
    written = map(model.without_delay, (*model.expressions, *setup.problem.observables))
    return tuple(entry for entry in written if TIME in symbols_of(entry))


def _mesh(forced: Vector, values: _Values, t_end: float) -> Floats:
    """Times that crowd towards each switch and each peak.

    The two sides of a pulse are found one by one, so it need not contain any time that is tried.
    """
    edges = np.linspace(0, t_end, _CELLS + 1)
    signs = tuple(dict.fromkeys(sign for entry in forced for sign in _signs(entry)))
    for round_ in range(_REFINEMENTS if signs else 0):
        changes = (np.diff(values(signs, edges), axis=1) != 0).any(axis=0)
        most = _MOST_REFINED if round_ else _CELLS
        own = (cells[:: 1 + len(cells) // (most + 1)] for cells in map(np.flatnonzero, changes.T))
        cells = np.unique(np.concatenate(list(own)))
        inner = edges[cells, None] + np.diff(edges)[cells, None] * np.arange(1, _PARTS) / _PARTS
        edges = np.union1d(edges, inner)
    return edges


def _signs(entry: sp.Expr) -> Iterator[sp.Expr]:
    """What changes its value where the entry may switch or peak."""
    for part in entry.atoms(fn.Elementary, sp.Pow):
        if TIME not in symbols_of(part):
            continue
        if isinstance(part, fn.Mod):
            yield fn.Floor(part.args[0] / part.args[1])
        elif isinstance(part, fn.Equal | fn.Min | fn.Max):
            yield fn.Sign(part.args[0] - part.args[1])
        elif isinstance(part, fn.Discontinuous):
            yield part
        elif isinstance(part, sp.Pow | fn.Power | fn.Abs | fn.Tanh | fn.Exp):
            yield fn.Sign(part.args[0])
