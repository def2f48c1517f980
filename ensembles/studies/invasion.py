"""Invasion rates: each species' logarithmic growth when rare, in the community without it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ensembles.arrays import Flags, Floats, Integers
from ensembles.experiment.timing import Clock
from ensembles.kernel.normals import Randomness
from ensembles.kernel.path_code import Recipe
from ensembles.kernel.paths import run_paths
from ensembles.kernel.streams import Purpose
from ensembles.model import functions as fn
from ensembles.model.algebra import divide_out, per_capita
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.scope import TIME
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup, update_of
from ensembles.runner.starts import initial_values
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
_ELAPSED = sp.Symbol("elapsed")
_SMALL_SWEEP, _MOST_SPECIES = 512, 50
# A resident is dying out, or still arriving, if ln x moves by more than this over the window.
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
        cost = (6 if setup.model.is_autonomous else 40) * n * setup.path_cost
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


def _substituted(model: Model, rule: dict[sp.Symbol, sp.Expr]) -> Model:
    drift, *noise = (tuple(e.xreplace(rule) for e in v) for v in (model.drift, *model.diffusion))
    return replace(model, drift=drift, diffusion=tuple(noise))


@lru_cache(maxsize=32)
def _without(model: Model, zeros: frozenset[sp.Symbol]) -> Model:
    """The model less the terms that a parameter of zero switches off, such as immigration."""
    return _substituted(model, dict.fromkeys(zeros - set(model.equilibrium), sp.S.Zero))


def _objection(setup: Setup, zeros: frozenset[sp.Symbol]) -> str | None:
    model = _without(setup.model, zeros)
    if len(model.state) > _MOST_SPECIES:
        return f"they are simulated for up to {_MOST_SPECIES} species"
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
    # The kernel's clock starts at zero; a later stretch goes on from where the last one ended.
    model = _substituted(model, {TIME: TIME + _ELAPSED})
    if model.is_map:
        pairs = zip(model.drift, model.state, strict=True)
        growth = tuple(fn.Log(fn.Max(per_capita(f, x), 0)) for f, x in pairs)
        return Recipe(update_of(SCHEMES["map"], model), observables=growth)
    growth = tuple(model.log_growth(i) for i in range(len(model.state)))
    scheme = "log_euler" if model.clashing_sources else "log_milstein" if model.sources else "rk4"
    return Recipe(update_of(SCHEMES[scheme], model), observables=growth)


class _Communities:
    """The system less each species in turn. Arrays are by (point, species left out, …)."""

    def __init__(self, setup: Setup, model: Model, constants: Constants, starts: Floats) -> None:
        self._setup, self._model, self._constants = setup, model, constants
        size, self._paths, self._n = starts.shape
        self.states = starts[:, None] * (1 - np.eye(self._n))[:, None, :]
        self.rates = np.full((size, self._n, self._n, 3), np.nan)
        self.spans = np.zeros((size, self._n))
        self._elapsed, self._stretches = 0.0, 0

    def _advance(self, which: Flags, burn_in: int, window: int) -> tuple[Floats, Floats, Floats]:
        """The window's mean log growth, its trend, and mean density, by (…, species, path)."""
        clock = Clock(self._setup.clock.dt, burn_in + window, burn_in + window, burn_in)
        points, n = np.nonzero(which)[0], self._n
        result = run_paths(
            _recipe(self._model),
            clock,
            self._constants.adding({_ELAPSED: self._elapsed}).take(np.repeat(points, self._paths)),
            self.states[which].reshape(-1, n).T,
            np.tile(np.arange(self._paths), len(points)),
            Randomness(self._setup.spec.run.seed, (Purpose.INVASION, self._stretches)),
            [0.0] * n,
        )
        self._elapsed, self._stretches = self._elapsed + clock.steps * clock.dt, self._stretches + 1
        self.states[which] = result.final.reshape(-1, self._paths, n)
        means = result.averages(clock)
        rates, trends, densities = (
            part.reshape(-1, self._paths, n).swapaxes(1, 2)
            for part in (means[:, n:], result.trends(clock)[:, n:], means[:, :n])
        )
        return rates, trends, densities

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
        own, growth = (np.arange(len(points)), invaders), _recipe(self._model).observables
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
        return np.asarray((self.states > 0).any(axis=2) & ~(rise < -_DECLINE))

    def growing(self, by: float) -> Flags:
        """Where some resident's ln x surely rose by more than so much over the window."""
        with np.errstate(invalid="ignore"):
            rise = (self.rates[..., 0] - chance_margin(self.rates)) * self.spans[..., None]
        return np.asarray((self.present & (rise > by)).any(axis=2))


def invade(
    setup: Setup, constants: Constants, points: Integers, paths: int, zeros: frozenset[sp.Symbol]
) -> Outcome:
    model, outcome, n = _without(setup.model, zeros), Outcome(points), len(setup.model.state)
    starts = np.maximum(initial_values(setup.system, constants, range(paths)), 0)
    starts = starts.T.reshape(len(points), paths, n)
    communities = _Communities(setup, model, constants, starts)
    (communities.settle if model.is_autonomous else communities.follow_seasons)()
    rates, present = communities.rates, communities.present
    limits = np.where(present, np.nan_to_num(communities.states).mean(axis=2), 0).reshape(-1, n)
    constants = constants.adding({TIME: 0.0})
    growth = tuple(per_capita(f, x) for f, x in zip(model.drift, model.state, strict=True))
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
    for row, introduced in enumerate(starts.max(axis=1) > 0):
        among = np.ix_(introduced, introduced)
        verdicts[row, introduced] = persistence_verdicts(rates[row][among], present[row][among])
    _allow_for_refuges(model, constants, starts[:, 0], verdicts)
    names = [[community_name(model.species, row) for row in rows] for rows in present]
    outcome.variables["persistence_verdict"] = ("species",), verdicts
    outcome.variables["boundary_community"] = ("species",), np.array(names, dtype=object)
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
        sheltered[doubted] = (sinks[:, :, None] & (found.states > 0)).any(axis=1)
        verdicts[sheltered & (verdicts == DIES_OUT)] = UNDECIDED
