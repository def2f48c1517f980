"""The stability of x* at each sweep point: exact rates, simulated ones, and a verdict."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.runner.plan import Plan, Variant
from ensembles.runner.setup import Setup
from ensembles.runner.starts import initial_values
from ensembles.statistics.intervals import around, exact
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.verdicts import stability_verdicts
from ensembles.studies.budget import (
    MEAN_SQUARE_ESTIMATE,
    STABILITY,
    Study,
    allowance,
    budget_of,
    in_slabs,
    noted,
    thinned,
)
from ensembles.studies.lyapunov import estimate_lyapunov, lyapunov_cost
from ensembles.studies.resampling import estimate_ms_rate
from ensembles.theory import interrupted, mean_square
from ensembles.theory.level_sets import on_level_set
from ensembles.theory.linearisation import Linearisation, eigenvalues, linearise

# A sweep of up to this many points gets every estimate at every point.
_SMALL_SWEEP = 64
_ESTIMATES_IN_A_LARGE_SWEEP = 2
_CURVES_UP_TO = 1024
_INTERRUPTED_POINTS = 4096


def stability_studies(plan: Plan) -> Iterator[Study]:
    n = len(plan.system.skeleton.core.state)
    if np.isnan(plan.equilibrium).all():
        return
    if plan.system.spec.space:
        yield noted("Stability in space is given mode by mode by `ensembles analyze`.")
        return
    if n > mean_square.MOST_SPECIES:
        yield noted(f"Mean-square rates are computed for up to {mean_square.MOST_SPECIES} species.")
        return
    covered = 0
    for variant in plan.variants:
        model = variant.setup.model
        if cause := _objection(variant.setup):
            covered += len(variant.points)
            yield noted(f"Mean-square stability does not apply: {cause}.")
            continue
        if model.is_interrupted:
            most = budget_of(plan) * _INTERRUPTED_POINTS
            points = plan.spread(variant, most / 16 ** max(len(model.draws) - 1, 0))
            covered += len(points)
            known = points[np.isfinite(plan.equilibrium[points]).any(axis=1)]
            for slab in in_slabs(known, 256):
                yield partial(analyse_interrupted, variant.setup, plan.constants.take(slab), slab)
            continue
        points = plan.spread(variant, allowance(plan, variant, STABILITY) / (n**6 / 4 + 1e4))
        covered += len(points)
        yield from _studies_of(plan, variant, points)
    yield from thinned("Stability was analysed", covered, plan)


def _objection(setup: Setup) -> str | None:
    model = setup.model
    if setup.scheme.counts_events and model.noise_kind != "demographic":
        return "events go on happening at random at x*"
    if model.has_delays:
        return "with a delay, the present state does not decide what follows"
    if not model.core.is_autonomous:
        return "the noise depends on t"
    if not setup.system.by_path.isdisjoint(model.symbols):
        return "its rate would differ with the parameters that each path draws"
    return interrupted.objection(model) if model.is_interrupted else None


def analyse_interrupted(setup: Setup, constants: Constants, points: Integers) -> Outcome:
    outcome, core = Outcome(points), on_level_set(setup.system, setup.model)
    states = np.array(constants.evaluate(core.equilibrium))
    rates = interrupted.rates_at(setup.system, core, constants, states)
    if (is_missing := np.isnan(rates.mean_square)).any():
        outcome.notes.append(
            "Mean-square stability does not apply where a regime, a jump, a draw or the noise "
            "moves x*, or has no smooth effect there. [equilibrium] near picks another state, "
            "such as extinction."
        )
    if is_missing.all():
        return outcome
    if (np.isnan(rates.exponent) & ~is_missing).any():
        outcome.notes.append(
            "With regimes, jumps or draws, the Lyapunov exponent is given only where no two "
            "variables act on one another at x*, and not for a map with normal noise."
        )
    outcome.add("ms_rate_exact", "system", exact(rates.mean_square))
    outcome.add("lyapunov_exponent", "system", exponent := around(rates.exponent, rates.doubt))
    scale = abs(eigenvalues(linearise(core, constants, states).drift)).max(axis=1)
    verdicts = stability_verdicts(rates.mean_square, exponent, scale)
    outcome.variables["stability_verdict"] = (), verdicts
    return outcome


def _studies_of(plan: Plan, variant: Variant, points: Integers) -> Iterator[Study]:
    # A larger budget treats the sweep as a smaller one.
    setup, size = variant.setup, plan.sweep.size / budget_of(plan)
    small, n = size <= _SMALL_SWEEP, len(setup.model.core.state)
    paths, periods = (96, 96) if small and n <= 8 else (24, 24) if size <= 2000 else (8, 12)
    per_task = min(2e8 / lyapunov_cost(n, paths, periods), 4e6 / n**4)
    known = np.isfinite(plan.equilibrium).sum(axis=1) > 0
    for slab in in_slabs(points[known[points]], per_task):
        yield partial(analyse_points, setup, plan.constants.take(slab), slab, size, paths, periods)
    if setup.model.sources:
        picked = points if small else plan.spread(variant, _ESTIMATES_IN_A_LARGE_SWEEP)
        work = allowance(plan, variant, MEAN_SQUARE_ESTIMATE) / max(len(picked), 1)
        for one in picked[known[picked], None]:
            yield partial(estimate_at, setup, plan.constants.take(one), one, small, work)


def _linearised(setup: Setup, constants: Constants) -> Linearisation:
    core = on_level_set(setup.system, setup.model)
    return linearise(core, constants, np.array(constants.evaluate(core.equilibrium)))


def _steps_linearly(setup: Setup, linear: Linearisation) -> np.ndarray:
    """Where the scheme has a linearisation about x*: a log scheme has none on the boundary."""
    inside = (linear.states[:, setup.model.core.is_population] > 0).all(axis=1)
    inside |= not setup.scheme.in_logs
    return np.asarray(inside & (setup.model.is_map or setup.scheme_name in mean_square.SERIES))


def estimate_at(
    setup: Setup, constants: Constants, points: Integers, everywhere: bool, work: float
) -> Outcome:
    outcome, linear = Outcome(points), _linearised(setup, constants)
    if linear.has_mean_square_rate[0] and _steps_linearly(setup, linear)[0]:
        arguments = setup.model.core, setup.scheme_name, setup.clock.dt, constants, linear
        outcome.add(
            "ms_rate_estimate", "system", estimate_ms_rate(*arguments, setup.spec.run.seed, work)
        )
        if not everywhere:
            outcome.notes.append(
                "In a sweep this large, ms_rate_estimate is made at two points, as a cross-check."
            )
    return outcome


def analyse_points(
    setup: Setup,
    constants: Constants,
    points: Integers,
    sweep_size: float,
    paths: int,
    periods: int,
) -> Outcome:
    outcome, model = Outcome(points), setup.model.core
    whole = _linearised(setup, constants)
    applies = whole.has_mean_square_rate
    if (fluctuating := ~whole.noise_vanishes).any():
        _linear_noise(outcome, whole, fluctuating, setup.model)
    if (~applies & ~fluctuating).any():
        outcome.notes.append(
            "Mean-square stability does not apply where the equations have no derivative at x*."
        )
    if not applies.any():
        return outcome

    def add(statistic: str, where: np.ndarray, estimate: Floats) -> Floats:
        column = np.full((len(points), 3), np.nan)
        column[where] = estimate
        outcome.add(statistic, "system", column)
        return column

    linear = whole.take(applies)
    rate = add("ms_rate_exact", applies, exact(mean_square.exact_rate(linear)))[:, 0]
    add("ms_rate_bound", applies, exact(mean_square.diagonal_bound(linear)))
    if not model.is_map and (stepped := applies & _steps_linearly(setup, whole)).any():
        own = mean_square.scheme_rate(whole.take(stepped), setup.scheme_name, setup.clock.dt)
        own = add("ms_rate_scheme", stepped, exact(own))[:, 0]
        cheap = sweep_size <= _SMALL_SWEEP and len(model.state) <= 8
        limited = stepped & (rate < 0) & (cheap | (own >= 0))
        add(
            "ms_step_limit",
            limited,
            exact(mean_square.step_limit(whole.take(limited), setup.scheme_name)),
        )
    exponent = np.full((len(points), 3), np.nan)
    quiet = applies & (whole.slopes == 0).all(axis=(1, 2, 3))
    exponent[quiet, 0] = rate[quiet] / 2
    if (open_ := applies & ~quiet & ((rate >= 0) | (sweep_size <= 2000))).any():
        exponent[open_] = estimate_lyapunov(whole.take(open_), paths, periods, setup.spec.run.seed)
    outcome.add("lyapunov_exponent", "system", exponent)
    scale = abs(eigenvalues(whole.drift)).max(axis=1)
    outcome.variables["stability_verdict"] = (), stability_verdicts(rate, exponent, scale)
    if sweep_size <= _CURVES_UP_TO:
        curves = np.full((len(points), setup.clock.saves), np.nan)
        start = _initial_moments(setup, constants.take(np.flatnonzero(applies)), linear.states)
        curves[applies] = mean_square.second_moment_curve(linear, start, setup.clock.times)
        outcome.variables["mean_square_linear"] = ("time",), curves
    return outcome


def _initial_moments(setup: Setup, constants: Constants, states: Floats) -> Floats:
    count = min(setup.spec.run.paths, 1024) if setup.has_random_starts else 1
    starts = initial_values(setup.system, constants, range(count))[setup.model.in_core].T
    u = starts.reshape(len(states), count, -1) - states[:, None]
    return np.asarray(u.mT @ u / count)


def _linear_noise(outcome: Outcome, whole: Linearisation, where: np.ndarray, model: Model) -> None:
    covariance = np.full((*whole.states.shape, whole.states.shape[1]), np.nan)
    if model.has_coloured_noise:
        # On the boundary the environment may shake growth alone, which this cannot see.
        where = where & (whole.states[:, model.core.is_population] > 0).all(axis=1)
    covariance[where] = mean_square.stationary_covariance(whole.take(where))
    covariance, kind = model.from_core(covariance, (1, 2)), model.noise_kind
    cause = f" where the {kind} noise does not vanish at x*: paths never come to rest there"
    outcome.notes.append(
        "Mean-square stability does not apply"
        f"{f': {interrupted.COLOURED}' if model.has_coloured_noise else cause}. Where x* is stable "
        "without noise, the linear-noise stationary covariance is given beside the simulated one."
    )
    if not np.isnan(covariance).all():
        outcome.variables["linear_noise_covariance"] = ("species", "other_species"), covariance
        variances = np.maximum(covariance.diagonal(axis1=1, axis2=2), 0)
        outcome.add("linear_noise_sd", "species", exact(np.sqrt(variances)))
