"""Invasion rates: each species' logarithmic growth when rare, in the community without it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from ensembles.arrays import Floats, Integers
from ensembles.experiment.timing import Clock
from ensembles.kernel.normals import Randomness
from ensembles.kernel.path_code import Recipe
from ensembles.kernel.paths import run_paths
from ensembles.kernel.streams import Purpose
from ensembles.model import functions as fn
from ensembles.model.algebra import divide_out, per_capita
from ensembles.model.constants import Constants
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup, update_of
from ensembles.runner.starts import initial_values
from ensembles.schemes.choice import SCHEMES
from ensembles.statistics.communities import community_name
from ensembles.statistics.intervals import half_width, mean_of, settled_mean
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.verdicts import persistence_verdicts
from ensembles.studies.budget import Study, allowance, in_slabs, noted, thinned
from ensembles.theory.linearisation import at_states

_FEWEST_PATHS, _MOST_PATHS = 16, 512
_DOUBLINGS = 3
_SMALL_SWEEP = 512
# A resident is dying out if it falls by more than this, in ln x, over the window.
_DECLINE = 3.0
_NOT_GIVEN = "Invasion rates do not apply"


def invasion_studies(plan: Plan) -> Iterator[Study]:
    covered = 0
    zeros = frozenset(s for s, v in plan.constants.values.items() if v.ndim == 0 and v == 0)
    for variant in plan.variants:
        setup, n = variant.setup, len(variant.setup.model.state)
        if reason := _objection(setup, zeros):
            covered += len(variant.points)
            yield noted(f"{_NOT_GIVEN}: {reason}. The finite-time risk still holds.")
            continue
        # Every community runs for two horizons at least, in logs and with all growth rates.
        cost = 6 * n * setup.path_cost
        floor = 4e9 if 1 < plan.sweep.size <= _SMALL_SWEEP and n <= 6 else 2e8
        affordable = allowance(plan, variant, 0.05, floor) / cost
        paths = int(np.clip(affordable / len(variant.points), _FEWEST_PATHS, _MOST_PATHS))
        paths = paths if setup.is_random else 1
        everywhere = plan.sweep.size <= _SMALL_SWEEP and n <= 6
        points = variant.points if everywhere else plan.spread(variant, affordable / paths)
        covered += len(points)
        for slab in in_slabs(points, min(2**28 / cost, 2**14 / n) / paths):
            yield partial(invade, setup, plan.constants.take(slab), slab, paths, zeros)
    yield from thinned("Invasion rates were estimated", covered, plan)


@lru_cache(maxsize=32)
def _without(model: Model, zeros: frozenset[sp.Symbol]) -> Model:
    """The model less the terms that a parameter of zero switches off, such as immigration."""
    gone = dict.fromkeys(zeros - set(model.equilibrium), sp.S.Zero)

    def simplified(vector: Vector) -> Vector:
        return tuple(entry.xreplace(gone) for entry in vector)

    return replace(
        model, drift=simplified(model.drift), diffusion=tuple(map(simplified, model.diffusion))
    )


def _objection(setup: Setup, zeros: frozenset[sp.Symbol]) -> str | None:
    model = _without(setup.model, zeros)
    if setup.spec.space:
        return "in space, growth when rare is no simple time average"
    for i, (name, x) in enumerate(zip(model.species, model.state, strict=True)):
        if divide_out(model.drift[i], x) is None:
            return f"{name} does not grow per capita: it has immigration or another inflow"
        if any(divide_out(g, x) is None for g in model.noise_of(i)):
            return f"the {model.noise_kind} noise on {name} is not proportional to {name}"
    if model.is_map and model.sources:
        return "normal noise can make a map's growth factor negative"
    if setup.scheme.update is None:
        return "they are simulated in fixed steps, and this run is adaptive"
    if setup.spec.run.at_zero == "allow":
        return "with at_zero = allow, the species need not be populations"
    return None


@lru_cache(maxsize=32)
def _recipe(model: Model) -> Recipe:
    if model.is_map:
        pairs = zip(model.drift, model.state, strict=True)
        growth = tuple(fn.Log(fn.Max(per_capita(f, x), 0)) for f, x in pairs)
        return Recipe(update_of(SCHEMES["map"], model), observables=growth)
    growth = tuple(model.log_growth(i) for i in range(len(model.state)))
    scheme = "log_euler" if model.clashing_sources else "log_milstein" if model.sources else "rk4"
    return Recipe(update_of(SCHEMES[scheme], model), observables=growth)


def invade(
    setup: Setup, constants: Constants, points: Integers, paths: int, zeros: frozenset[sp.Symbol]
) -> Outcome:
    """After a burn-in of t_end, average over t_end more; go on, doubling, while it trends."""
    model = _without(setup.model, zeros)
    size, n, seed = len(points), len(model.state), setup.spec.run.seed
    starts = np.maximum(initial_values(setup.system, constants, range(paths)), 0)
    # By (point, species left out, path, species).
    state = starts.T.reshape(size, 1, paths, n) * (1 - np.eye(n))[:, None, :]
    rates, spans = np.full((size, n, n, 3), np.nan), np.zeros((size, n))
    ends, moving = state.copy(), np.ones((size, n), dtype=bool)
    for round_ in range(_DOUBLINGS + 1):
        window = setup.clock.steps << round_
        burn_in = 0 if round_ else window
        clock = Clock(setup.clock.dt, burn_in + window, burn_in + window, burn_in)
        at, left_out = np.nonzero(moving)
        result = run_paths(
            _recipe(model),
            clock,
            constants.take(np.repeat(at, paths)),
            np.nan_to_num(ends[moving].reshape(-1, n).T),
            np.tile(np.arange(paths), len(at)),
            Randomness(seed, (Purpose.INVASION, round_)),
            [0.0] * n,
        )
        averages, trends = (
            part[:, n:].reshape(len(at), paths, n).swapaxes(1, 2)
            for part in (result.averages(clock), result.trends(clock))
        )
        ends[moving], spans[moving] = result.final.reshape(len(at), paths, n), window * clock.dt
        failed = np.asarray(result.failed.reshape(len(at), paths).any(axis=1))
        rates[moving] = np.where(failed[:, None, None], np.nan, settled_mean(averages, trends))
        trend = mean_of(trends[np.arange(len(at)), left_out])
        tolerance = 1.5 * half_width(trend) + 1e-7 * abs(rates[at, left_out, left_out, 0])
        moving[at, left_out] = (abs(trend[:, 0]) > tolerance) & ~failed
        if not moving.any():
            break
    return _conclude(model, constants, points, rates, spans, ends)


def _conclude(
    model: Model, constants: Constants, points: Integers, rates: Floats, spans: Floats, ends: Floats
) -> Outcome:
    outcome, n = Outcome(points), len(model.state)
    with np.errstate(invalid="ignore"):
        falling = (rates[..., 0] + 2 * half_width(rates)) * spans[..., None] < -_DECLINE
    present = (ends > 0).any(axis=2) & ~falling
    limits = np.where(present, np.nan_to_num(ends).mean(axis=2), 0).reshape(-1, n)
    by_community = constants.take(np.repeat(np.arange(len(points)), n)).adding({TIME: 0.0})
    growth = tuple(per_capita(f, x) for f, x in zip(model.drift, model.state, strict=True))
    singular = np.isnan(at_states(growth, model, by_community, limits)).reshape(-1, n, n)
    if singular.any():
        rates[singular] = np.nan
        outcome.notes.append(
            "An invasion rate is left out where the community dies away to a point at which "
            "growth per capita has no limit, as with ratio dependence at the origin."
        )
    if np.isnan(ends).any():
        outcome.notes.append(
            "An invasion rate is left out where the community without it blows up."
        )
    outcome.add("invasion_rate", "species", rates[:, np.arange(n), np.arange(n)])
    verdicts = [persistence_verdicts(*pair) for pair in zip(rates, present, strict=True)]
    names = [[community_name(model.species, row) for row in rows] for rows in present]
    outcome.variables["persistence_verdict"] = ("species",), np.array(verdicts, dtype=object)
    outcome.variables["boundary_community"] = ("species",), np.array(names, dtype=object)
    return outcome
