"""Was the step small enough? Some paths again at dt/2, on the same Brownian paths."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ensembles.arrays import Flags, Floats, Integers
from ensembles.model.constants import Constants
from ensembles.model.thresholds import threshold_values
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import Paths, simulate
from ensembles.statistics.intervals import around, exact, half_width, mean_of
from ensembles.statistics.outcome import Outcome
from ensembles.studies.budget import (
    CHECK_OF_A_CHOSEN_STEP,
    STEP_CHECK,
    Study,
    allowance,
    in_slabs,
    noted,
    thinned,
)

_FEWEST_PATHS, _MOST_PATHS = 32, 2**16
_TASK_COST = 2**27
# Without noise, paths that differ by this share of a species' size have gone different ways.
_APART = 0.01


def step_checks(plan: Plan) -> Iterator[Study]:
    covered, paths = 0, plan.system.spec.run.paths
    choices = plan.system.experiment.choices
    share = CHECK_OF_A_CHOSEN_STEP if choices.dt and not choices.doubt else STEP_CHECK
    for variant in plan.variants:
        setup = variant.setup
        if setup.model.is_map or not setup.engine.takes_fixed_steps:
            why = "a map is exact" if setup.model.is_map else "adaptive controls its own error"
            why = "gillespie is exact" if setup.scheme.counts_events else why
            covered += len(variant.points)
            yield noted(f"There is no step-size check: {why}.")
            continue
        # A checked path costs three: once at dt, and twice that at dt/2.
        affordable = allowance(plan, variant, share) / (3 * setup.path_cost)
        # A small sweep is better checked thinly everywhere than well at a few points.
        fewest = 4 if setup.spec.space else 8 if 1 < plan.sweep.size <= 128 else _FEWEST_PATHS
        sample = int(np.clip(affordable / len(variant.points), fewest, _MOST_PATHS))
        sample = min(sample, paths) if setup.is_random else 1
        points = plan.spread(variant, affordable / sample)
        covered += len(points)
        for slab in in_slabs(points, min(_TASK_COST / setup.path_cost, 2**14) / sample):
            yield partial(check_step, setup, plan.constants.take(slab), slab, sample)
    yield from thinned("The step size was checked", covered, plan)


def check_step(setup: Setup, constants: Constants, points: Integers, sample: int) -> Outcome:
    """Bias is the change on halving the step, over 1 − 2⁻ᵖ for a scheme of weak order p."""
    coarse, fine = (_by_point(setup, constants, sample, halved) for halved in (False, True))
    outcome = Outcome(points)
    with np.errstate(all="ignore"):
        changes = {name: coarse[name] - fine[name] for name in coarse}
        if sample > 1:
            changes["final_sd"] = _share_of_sd(coarse["final_mean"]) - _share_of_sd(
                fine["final_mean"]
            )
        for name, change in changes.items():
            # A bridge has the scheme's order only where the noise is the same all the way down.
            is_bridged = name == "extinction_probability" and setup.scheme.bridges
            factor = 1 / (1 - 2.0 ** -(1 if is_bridged else setup.weak_order))
            bias = mean_of(change) * factor
            if name == "extinction_probability" and setup.is_random:
                # No pair that differs is no proof that none would.
                bias = around(bias[..., 0], np.maximum(half_width(bias), 3 * factor / sample)).clip(
                    -1, 1
                )
            if sample == 1 and setup.moves_at_random:
                bias = around(bias[..., 0], np.inf)
            outcome.add(f"{name}_bias", "subjects", bias)
        apart = np.isnan(coarse["final_mean"]) != np.isnan(fine["final_mean"])
        if not setup.moves_at_random:
            apart |= _apart(setup, constants, coarse, fine)
    outcome.add("step_disagreement", "system", exact(apart.any(axis=1).mean(axis=1)))
    outcome.add("step_check_paths", "system", exact(np.full(len(points), sample)))
    return outcome


def is_sensitive(setup: Setup, constants: Constants, sample: int) -> bool:
    """Whether paths without noise go different ways on a change as small as rounding."""
    if setup.moves_at_random:
        return False
    nudged = replace(setup, clock=replace(setup.clock, dt=setup.clock.dt * (1 + 1e-13)))
    first, second = (_by_point(own, constants, sample, False) for own in (setup, nudged))
    return bool(_apart(setup, constants, first, second).any(axis=1).mean() > _APART)


def _by_point(setup: Setup, constants: Constants, sample: int, halved: bool) -> dict[str, Floats]:
    return headlines(
        setup, simulate(setup.unsaved, constants, range(sample), halved=halved), sample
    )


def headlines(setup: Setup, paths: Paths, sample: int) -> dict[str, Floats]:
    """What each statistic is the mean of, by (point, subject, path)."""
    times = paths.extinction_times
    is_watched = [s.threshold is not None for s in setup.system.subjects[: times.shape[1]]]
    columns = {
        "final_mean": paths.outputs["final"],
        "time_average": paths.outputs["time_average"],
        "extinction_probability": np.where(~paths.failed[:, None] & is_watched, times >= 0, np.nan),
    }
    return {k: v.reshape(-1, sample, v.shape[1]).swapaxes(1, 2).copy() for k, v in columns.items()}


def _apart(
    setup: Setup, constants: Constants, first: dict[str, Floats], second: dict[str, Floats]
) -> Flags:
    size = np.fmax(abs(second["final_mean"]), abs(second["time_average"]))
    gone = threshold_values(setup.system.subjects, constants)[:, : size.shape[1], None]
    with np.errstate(all="ignore"):
        gap = np.fmax(*(abs(first[name] - second[name]) for name in ("final_mean", "time_average")))
    return np.asarray((gap > _APART * size) & ~(size < gone))


def _share_of_sd(values: Floats) -> Floats:
    """Terms whose mean is the standard deviation, and whose spread gives its standard error."""
    squares = (values - mean_of(values)[..., :1]) ** 2
    sd = np.sqrt(mean_of(squares)[..., :1])
    return np.where(sd > 0, (sd + squares / sd) / 2, 0 * values)
