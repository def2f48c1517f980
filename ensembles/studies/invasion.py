"""Invasion rates: each species' logarithmic growth when rare, in the community without it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ensembles.arrays import Flags, Floats, Integers
from ensembles.engines.choice import FIXED_STEPS
from ensembles.engines.engine import Starts
from ensembles.engines.state import Problem
from ensembles.kernel.normals import Randomness
from ensembles.kernel.streams import Purpose
from ensembles.model import functions as fn
from ensembles.model.algebra import divide_out, per_capita
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.scope import TIME
from ensembles.model.subjects import plain_subjects
from ensembles.recorders.recorder import Tally, slot_of
from ensembles.recorders.time_average import TimeAverage
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup
from ensembles.runner.starts import floored, initial_values
from ensembles.schemes.choice import SCHEMES
from ensembles.statistics.communities import community_name
from ensembles.statistics.intervals import around, chance_margin, half_width, mean_of, settled_mean
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.verdicts import ABSENT, DIES_OUT, UNDECIDED, persistence_verdicts
from ensembles.studies.budget import Study, allowance, in_slabs, noted, thinned
from ensembles.studies.transients import transient_errors
from ensembles.theory.equilibria import find_equilibria
from ensembles.theory.linearisation import at_states
from ensembles.theory.reference import kinds_of

_FEWEST_PATHS, _MOST_PATHS = 16, 512
_DOUBLINGS, _STRETCHES = 3, 15
_SMALL_SWEEP, _MOST_SPECIES = 512, 50
# A resident is dying out, or still arriving, if ln x moves by more than this over the window.
_DECLINE = 3.0
_NOT_GIVEN = "Invasion rates do not apply"


def invasion_studies(plan: Plan) -> Iterator[Study]:
    if not plan.system.spec.species:
        return
    covered = 0
    zeros = frozenset(s for s, v in plan.constants.values.items() if v.ndim == 0 and v == 0)
    for variant in plan.variants:
        setup, n = variant.setup, len(variant.setup.model.populations)
        if reason := _objection(setup, zeros):
            covered += len(variant.points)
            yield noted(f"{_NOT_GIVEN}: {reason}. The finite-time risk still holds.")
            continue
        # Every community runs for two horizons at least, in logs and with all growth rates.
        cost = (6 if setup.model.core.is_autonomous else 40) * n * setup.path_cost
        everywhere = plan.sweep.size <= (_SMALL_SWEEP if n <= 6 else 16)
        floor = 4e9 if everywhere and plan.sweep.size > 1 else 2e8
        affordable = allowance(plan, variant, 0.05, floor) / cost
        paths = int(np.clip(affordable / len(variant.points), _FEWEST_PATHS, _MOST_PATHS))
        paths = paths if setup.is_random else 1
        points = variant.points if everywhere else plan.spread(variant, affordable / paths)
        covered += len(points)
        for slab in in_slabs(points, min(2**28 / cost, 2**14 / n) / paths):
            yield partial(invade, setup, plan.constants.take(slab), slab, paths, zeros)
    yield from thinned("Invasion rates were estimated", covered, plan)


@lru_cache(maxsize=32)
def _without(model: Model, zeros: frozenset[sp.Symbol]) -> Model:
    """The core, less the terms that a parameter of zero switches off, such as immigration."""
    model, rule = model.core, dict.fromkeys(zeros - set(model.equilibrium), sp.S.Zero)
    drift, *noise = (tuple(e.xreplace(rule) for e in v) for v in (model.drift, *model.diffusion))
    return replace(model, drift=drift, diffusion=tuple(noise))


def _objection(setup: Setup, zeros: frozenset[sp.Symbol]) -> str | None:
    model = _without(setup.model, zeros)
    if len(model.state) > _MOST_SPECIES:
        return f"they are simulated for up to {_MOST_SPECIES} species"
    if setup.spec.space:
        return "in space, growth when rare is no simple time average"
    for i in model.populations:
        name, x = model.names[i], model.state[i]
        if divide_out(model.drift[i], x) is None:
            return f"{name} does not grow per capita: it has immigration or another inflow"
        if any(divide_out(g, x) is None for g in model.noise_of(i)):
            return f"the {model.noise_kind} noise on {name} is not proportional to {name}"
    if model.is_map and any(g != 0 for i in model.populations for g in model.noise_of(i)):
        return "normal noise can make a map's growth factor negative"
    if not setup.engine.takes_fixed_steps:
        return "they are simulated in fixed steps, and this run is adaptive"
    if model.variables[0].may_be_negative:
        return "with at_zero = allow, the species need not be populations"
    return None


@lru_cache(maxsize=32)
def _problem(model: Model) -> Problem:
    """Its observables are the species' growth rates."""
    if model.is_map:
        factors = (per_capita(model.drift[i], model.state[i]) for i in model.populations)
        growth, scheme = tuple(fn.Log(fn.Max(factor, 0)) for factor in factors), "map"
    else:
        growth = tuple(model.log_growth(i) for i in model.populations)
        scheme = (
            "log_euler" if model.clashing_sources else "log_milstein" if model.sources else "rk4"
        )
    return Problem(
        model, SCHEMES[scheme], plain_subjects(model.variables, growth), (TimeAverage(),)
    )


class _Communities:
    """The system less each species in turn. Arrays are by (point, species left out, …)."""

    def __init__(self, setup: Setup, model: Model, constants: Constants, starts: Floats) -> None:
        self._setup, self._model, self._constants = setup, model, constants
        (size, self._paths, width), n = starts.shape, len(model.populations)
        self.states = starts[:, None] * (1 - np.eye(n, width))[:, None, :]
        self.rates = np.full((size, n, n, 3), np.nan)
        self.spans = np.zeros((size, n))
        self._is_running = np.ones((size, n), dtype=bool)
        numbers = np.tile(np.arange(self._paths), size * n)
        randomness = Randomness(setup.spec.run.seed, (Purpose.INVASION,))
        self._running = FIXED_STEPS.start(
            _problem(model),
            setup.clock,
            constants.repeated(n * self._paths),
            Starts(self.states.reshape(-1, width), numbers, randomness),
        )

    def _advance(self, which: Flags, burn_in: int, window: int) -> tuple[Floats, Floats, Floats]:
        """The window's mean log growth, its trend, and mean state, by (…, variable, path).

        A community that is left out once stays behind for good.
        """
        width = self.states.shape[-1]
        going_on = self._running.take(
            np.flatnonzero(np.repeat(which[self._is_running], self._paths))
        )
        self._running = FIXED_STEPS.advance(going_on.for_another(burn_in + window, burn_in))
        self._is_running = which.copy()
        self.states[which] = self._running.values.reshape(-1, self._paths, width)
        state, closed = self._running, self._running.closed or {}
        tally = Tally(
            lambda name: np.array([closed[slot_of(s.index, name)] for s in state.problem.subjects]),
            state.clock,
            state.initial,
            np.asarray,
            np.asarray,
        )
        both = np.array(TimeAverage().results(tally))
        both[..., state.failed] = np.nan
        means, trends = both.reshape(2, both.shape[1], -1, self._paths).swapaxes(1, 2)
        return means[:, width:], trends[:, width:], means[:, :width]

    def settle(self) -> None:
        """After a burn-in of t_end, average over t_end more; go on, doubling, while unsettled."""
        steps, moving = self._setup.clock.steps, np.ones(self.spans.shape, dtype=bool)
        for doubling in range(_DOUBLINGS + 1):
            burn_in = 0 if doubling else steps
            averages, trends, densities = self._advance(moving, burn_in, steps << doubling)
            self.rates[moving] = settled_mean(averages, trends)
            self.spans[moving] = (steps << doubling) * self._setup.clock.dt
            moving[moving] = self._allow_for_transients(moving, averages, trends, densities)
            if not (moving := (moving | self.growing(0.1)) & ~self.failed).any():
                break

    def _allow_for_transients(
        self, which: Flags, averages: Floats, trends: Floats, densities: Floats
    ) -> Flags:
        """Widen the invaders' intervals by what has yet to settle; say where to go on."""
        points, invaders = np.nonzero(which)
        own, growth = (np.arange(len(points)), invaders), _problem(self._model).observables
        errors = transient_errors(
            self._model,
            growth,
            self._constants.take(points),
            averages,
            densities,
            self.present[which],
        )
        lingering, imbalance = (error[own] for error in errors)
        estimate, trend = self.rates[points, invaders, invaders], mean_of(trends[own])
        rate, half = estimate[:, 0], half_width(estimate)
        wider = np.hypot(half, imbalance[:, 0]) + lingering
        self.rates[points, invaders, invaders] = around(rate, wider)
        rounding = 1e-7 * abs(rate)
        return np.asarray(
            (abs(trend[:, 0]) > chance_margin(trend) + rounding)
            | (abs(imbalance[:, 0]) > half_width(imbalance) + rounding)
            | (lingering > half / 4 + 1e-3 * abs(rate))
        )

    def follow_seasons(self) -> None:
        """Average over many stretches. How they differ bounds the error from a part of a period."""
        everywhere, steps = np.ones(self.spans.shape, dtype=bool), self._setup.clock.steps
        means = np.array([self._advance(everywhere, 0, steps)[0] for _ in range(1 + _STRETCHES)])[
            1:
        ]
        overall = mean_of(means.mean(axis=0))
        between = mean_of(np.moveaxis(means.mean(axis=-1), 0, -1))
        self.rates[everywhere] = around(
            overall[..., 0], np.maximum(half_width(overall), half_width(between))
        )
        self.spans[:] = _STRETCHES * steps * self._setup.clock.dt

    @property
    def failed(self) -> Flags:
        return np.asarray(np.isnan(self.states).any(axis=(2, 3)))

    @property
    def present(self) -> Flags:
        """Who lives on in each community: not those whose ln x is surely falling far."""
        with np.errstate(invalid="ignore"):
            rise = (self.rates[..., 0] + 2 * half_width(self.rates)) * self.spans[..., None]
        return np.asarray(
            (self.states[..., : rise.shape[-1]] > 0).any(axis=2) & ~(rise < -_DECLINE)
        )

    def growing(self, by: float) -> Flags:
        """Where some resident's ln x surely rose by more than so much over the window."""
        with np.errstate(invalid="ignore"):
            rise = (self.rates[..., 0] - chance_margin(self.rates)) * self.spans[..., None]
        return np.asarray((self.present & (rise > by)).any(axis=2))


def invade(
    setup: Setup, constants: Constants, points: Integers, paths: int, zeros: frozenset[sp.Symbol]
) -> Outcome:
    model, outcome = _without(setup.model, zeros), Outcome(points)
    n, width = len(model.populations), len(model.state)
    starts = floored(setup.model, initial_values(setup.system, constants, range(paths)).T)[0]
    starts = starts[:, setup.model.in_core].reshape(len(points), paths, width)
    communities = _Communities(setup, model, constants, starts)
    (communities.settle if model.is_autonomous else communities.follow_seasons)()
    rates, present = communities.rates, communities.present
    is_left = np.pad(present, [(0, 0), (0, 0), (0, width - n)], constant_values=True)
    limits = np.where(is_left, np.nan_to_num(communities.states).mean(axis=2), 0).reshape(-1, width)
    constants = constants.adding({TIME: 0.0})
    growth = tuple(per_capita(model.drift[i], model.state[i]) for i in model.populations)
    at_limits = at_states(growth, model, constants.repeated(n), limits)
    for unusable, reason in [
        (communities.failed, "blows up"),
        (communities.growing(_DECLINE), "is still growing after 16 times t_end"),
        (
            np.isnan(at_limits).reshape(-1, n, n),
            "dies away to where growth per capita has no limit",
        ),
    ]:
        if unusable.any():
            rates[unusable] = np.nan
            outcome.notes.append(
                f"An invasion rate is left out where the community without it {reason}."
            )
    outcome.add("invasion_rate", "species", rates[:, np.arange(n), np.arange(n)])
    verdicts = np.full((len(points), n), ABSENT, dtype=object)
    for row, introduced in enumerate(starts.max(axis=1)[:, :n] > 0):
        among = np.ix_(introduced, introduced)
        verdicts[row, introduced] = persistence_verdicts(rates[row][among], present[row][among])
    _allow_for_refuges(model, constants, starts[:, 0], verdicts)
    names = [[community_name(model.names[:n], row) for row in rows] for rows in present]
    blanks = np.full((len(points), len(setup.model.state) - n), "", dtype=object)
    for name, words in (("persistence_verdict", verdicts), ("boundary_community", names)):
        outcome.variables[name] = ("species",), np.hstack([np.array(words, dtype=object), blanks])
    return outcome


def _allow_for_refuges(
    model: Model, constants: Constants, starts: Floats, verdicts: NDArray[Any]
) -> None:
    """Without noise to shake it out, a species in a sink need never be rare (an Allee effect)."""
    quiet = (at_states(model.noise_entries, model, constants, starts) == 0).all(axis=1)
    doubted = np.flatnonzero(quiet & (verdicts == DIES_OUT).any(axis=1))
    if len(doubted) and model.is_autonomous:
        found = find_equilibria(model, constants.take(doubted))
        sinks = kinds_of(model, constants.take(doubted), found) == "sink"
        sheltered = np.zeros(verdicts.shape, dtype=bool)
        sheltered[doubted] = (sinks[:, :, None] & (found.states[..., model.is_population] > 0)).any(
            axis=1
        )
        verdicts[sheltered & (verdicts == DIES_OUT)] = UNDECIDED
