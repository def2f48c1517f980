"""Does the diffusion stand in for the events? Some paths again, as whole individuals.

A pair shares its start and its drawn parameters, so a small sample need not represent those.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.engines.choice import EXACT_EVENTS
from ensembles.errors import ExperimentError
from ensembles.kernel.event_program import TURNS
from ensembles.model.constants import Constants
from ensembles.runner.counting import check_counts, run_exactly, with_event_work
from ensembles.runner.plan import Plan, spread_over
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import Paths, kept_of, simulate
from ensembles.schemes.gillespie import GILLESPIE
from ensembles.schemes.tau_leap import TAU_LEAP
from ensembles.statistics.approximation import COMPARED
from ensembles.statistics.intervals import around, exact, half_width, mean_of
from ensembles.statistics.outcome import Outcome
from ensembles.studies.budget import APPROXIMATION, Study, allowance
from ensembles.studies.step_check import headlines

_FEWEST_PATHS, _PATHS_WANTED, _MOST_ROWS = 32, 128, 2**16
_NOT_MEASURED = "The diffusion is not compared with whole individuals: {}."


def approximation_checks(plan: Plan) -> Iterator[Study]:
    for variant in plan.variants:
        setup = variant.setup
        if setup.model.noise_kind == "demographic" and not setup.scheme.counts_events:
            work = allowance(plan, variant, APPROXIMATION)
            constants = plan.constants.take(variant.points)
            grid = plan.on_parameters(variant)
            yield partial(check_approximation, setup, constants, grid, work)


def check_approximation(setup: Setup, constants: Constants, grid: Integers, work: float) -> Outcome:
    """`grid` holds the points of `constants`, in the shape of the swept parameters."""
    if setup.spec.run.paths < _FEWEST_PATHS:
        return Outcome.note(_NOT_MEASURED.format(f"that takes {_FEWEST_PATHS} paths"))
    try:
        for counting in _ways_to_count(setup, constants, work):
            rows = min(work / (setup.path_cost + counting.path_cost), _MOST_ROWS)
            picks = spread_over(np.arange(grid.size).reshape(grid.shape), rows / _PATHS_WANTED)
            gaps = _gaps(setup, counting, constants.take(picks), work)
            if not np.isnan(gaps["final_mean"]).any():
                break
    except ExperimentError as error:
        return Outcome.note(_NOT_MEASURED.format(str(error).partition(";")[0]))
    outcome, sample = Outcome(grid.ravel()[picks]), gaps["final_mean"].shape[-1]
    # The paths that fail are those with the most events, so the rest are no fair sample.
    is_whole = ~np.isnan(gaps["final_mean"]).any(axis=(1, 2))
    for name, gap in gaps.items():
        bias = mean_of(gap)
        if name == "extinction_probability":
            # No pair that differs is no proof that none would.
            bias = around(bias[..., 0], np.maximum(half_width(bias), 3 / sample)).clip(-1, 1)
        bias[~is_whole] = np.nan
        outcome.add(f"{name}_approximation_bias", "subjects", bias)
    kind = "exact" if counting.engine is EXACT_EVENTS else "leap"
    outcome.add(f"{kind}_check_paths", "system", exact(np.where(is_whole, sample, np.nan)))
    if not is_whole.all():
        place = "The diffusion is not compared with whole individuals at points where"
        outcome.notes.append(f"{place} a path failed, or had too many events.")
    if len(picks) < grid.size:
        outcome.notes.append(
            f"The diffusion was compared with whole individuals at {len(picks):,} of its "
            f"{grid.size:,} points, evenly spread, to save time."
        )
    return outcome


def _ways_to_count(setup: Setup, constants: Constants, work: float) -> list[Setup]:
    """Exact events and then leaps; leaps alone where they give a much larger sample."""
    ways = []
    for scheme in (GILLESPIE, TAU_LEAP):
        own = replace(setup, scheme_name=scheme.name).unsaved
        if not (objection := scheme.objection(setup.model) or own.engine.objection(own.problem)):
            check_counts(own, constants, lambda _: "")
            ways.append(with_event_work(own, constants))
    rows = [work / (setup.path_cost + own.path_cost) for own in ways]
    enough = min(max(rows, default=0) / 2, setup.spec.run.paths * constants.size)
    ways = [own for own, n in zip(ways, rows, strict=True) if n >= max(enough, _FEWEST_PATHS)]
    if not ways:
        raise ExperimentError(objection or "that would take too large a share of the run's time")
    return ways


def _gaps(setup: Setup, counting: Setup, constants: Constants, work: float) -> dict[str, Floats]:
    """By (point, subject, path). A trial can miss rare outbreaks, so the work is counted."""
    rounds, done, spent = list[dict[str, Floats]](), 0, 0.0
    most = min(setup.spec.run.paths, _MOST_ROWS // constants.size)
    count = int(work / 4 / constants.size / (setup.path_cost + counting.path_cost))
    count = min(max(count, _FEWEST_PATHS), most)
    while count > done // 8:
        paths = range(done, done + count)
        counted, cost = _counted(counting, constants, paths, work)
        smooth = simulate(setup.unsaved, constants, paths)
        first, second = (headlines(setup, own, count) for own in (smooth, counted))
        rounds.append({name: first[name] - second[name] for name in COMPARED})
        if np.isnan(rounds[-1]["final_mean"]).any(axis=(1, 2)).all():
            break
        done, spent = paths.stop, spent + cost + setup.path_cost * count * constants.size
        count = min(int((work - spent) / spent * done), most - done)
    return {name: np.concatenate([own[name] for own in rounds], axis=-1) for name in COMPARED}


def _counted(setup: Setup, constants: Constants, paths: range, work: float) -> tuple[Paths, float]:
    rows = len(paths) * constants.size
    if setup.engine is not EXACT_EVENTS:
        return simulate(setup, constants, paths), setup.path_cost * rows
    each = EXACT_EVENTS.event_cost(setup.problem)
    state = run_exactly(setup, constants, paths, most := work / each / 32)
    events = np.minimum(state.carried[TURNS], most).sum()
    return kept_of(setup, state), events * each + (setup.path_cost - setup.event_work) * rows
