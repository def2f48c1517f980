"""One task: learn a guide, and then run a few replicates to t_end and a few into the long run."""

import math
from dataclasses import replace

import numpy as np

from ensembles._version import NUMERICS_VERSION
from ensembles.arrays import Floats
from ensembles.engines.choice import EXACT_EVENTS
from ensembles.kernel.streams import Purpose
from ensembles.model.constants import Constants
from ensembles.runner.cycles import periods_of
from ensembles.runner.setup import Setup
from ensembles.statistics.replicates import REPLICATES, SAMPLED, Replicates
from ensembles.studies.rare.objections import to_the_long_run
from ensembles.studies.rare.quarry import Quarry
from ensembles.studies.rare.scouting import Scouting, scout
from ensembles.studies.rare.swarm import Course, Plan, stages, trials

# A run with more paths than this gets more effort, in proportion.
USUAL_PATHS = 10_000
# Of one replicate at the usual effort: paths times stages, and paths times steps or events.
_SPLITTINGS, _STEPS = 3e5, 8e7
_FEWEST_PATHS, _MOST_PATHS, _ROWS_AT_ONCE = 128, 2**17, 2**14
_HALVED, _MEMORIES, _MOST_STAGES = 2, 36, 20_000
_EXACT_PARTS = 2**12


def effort_of(setup: Setup) -> float:
    return max(1.0, setup.spec.run.paths / USUAL_PATHS)


def signature_of(setup: Setup) -> float:
    return NUMERICS_VERSION * 1e12 + effort_of(setup)


def split(setup: Setup, constants: Constants, subject: int, task: int) -> Floats:
    """Rows of `Replicates`."""
    if is_exact := setup.engine is EXACT_EVENTS:
        setup = replace(setup, clock=setup.clock.divided(_EXACT_PARTS))
    seeds = np.random.SeedSequence(
        setup.spec.run.seed, spawn_key=(Purpose.SPLITTING, subject, task)
    )
    first_path = task * 2**18 * math.ceil(effort_of(setup))
    quarry = Quarry(
        setup, constants, setup.system.subjects[subject], np.random.default_rng(seeds), first_path
    )
    variables = len(setup.model.state)
    rows = np.full((REPLICATES, Replicates.width(variables)), np.nan)
    found = Replicates.within(rows, variables)
    found.signature[:], found.period[:] = signature_of(setup), periods_of(setup, constants)[0]
    found.is_halved[:] = np.arange(REPLICATES) < _HALVED * (not is_exact and not setup.model.is_map)
    with np.errstate(under="ignore"):
        scouting, steps = scout(quarry), setup.clock.steps
        period = np.nan_to_num(found.period[0] / setup.clock.dt, nan=steps + 1)
        courses = [Course(steps, period, is_long_run=False)]
        if scouting.memory and not to_the_long_run(setup, constants):
            courses.append(_long_course(scouting, period))
        for course in courses:
            _run(quarry, scouting, course, rows)
    found.work[:] = quarry.work / REPLICATES
    return rows


def _long_course(scouting: Scouting, period: float) -> Course:
    """In thirds: one to settle, and the two halves of the window."""
    assert scouting.memory
    third = (_MEMORIES * scouting.memory + min(scouting.lead, _MEMORIES * scouting.memory)) / 3
    third = min(third, _MOST_STAGES * scouting.stage / 3)
    third = math.ceil(third / (period or scouting.stage)) * (period or scouting.stage)
    return Course(round(3 * third), period, is_long_run=True)


def _run(quarry: Quarry, scouting: Scouting, course: Course, rows: Floats) -> None:
    setup, variables = quarry.setup, len(quarry.setup.model.state)
    plan = trials(quarry, scouting, course)
    steps = float(course.steps)
    if setup.engine is EXACT_EVENTS:
        steps *= setup.event_work / EXACT_EVENTS.event_cost(setup.problem) / setup.clock.steps
    paths = min(_SPLITTINGS * scouting.stage / course.steps, _STEPS / max(steps, 1))
    # Where the trials never came to the threshold, little is spent on making sure.
    paths = int(
        np.clip(
            effort_of(setup) * max(paths, _FEWEST_PATHS) * bool(plan.flux),
            _FEWEST_PATHS,
            _MOST_PATHS,
        )
    )
    halved = int(Replicates.within(rows, variables).is_halved.sum())
    together = max(1, _ROWS_AT_ONCE // paths)
    for own in (rows[:halved], rows[halved:]):
        for first in range(0, len(own), together):
            found = Replicates.within(own[first : first + together], variables)
            follow = _into_the_long_run if course.is_long_run else _to_the_end
            follow(quarry, scouting, course, plan, paths, found)


def _to_the_end(
    quarry: Quarry, scouting: Scouting, course: Course, plan: Plan, paths: int, found: Replicates
) -> None:
    shape = len(found.risk), paths
    by_founder = np.zeros(math.prod(shape))
    found.first_risk[:] = found.failed[:] = 0
    for stage in stages(quarry, scouting, course, plan, shape, bool(found.is_halved[0])):
        if stage.has_ended.any():
            np.add.at(by_founder, stage.founders[stage.is_hit], stage.weights[stage.is_hit])
            found.first_risk[:] += (stage.weights * stage.part * stage.is_hit).sum(axis=1)
            found.failed[:] += (stage.weights * stage.has_failed).sum(axis=1)
    found.risk[:] = by_founder.reshape(shape).sum(axis=1)
    shares = by_founder.reshape(shape) / np.maximum(found.risk, 1e-308)[:, None]
    found.founders[:] = 1 / np.maximum((shares**2).sum(axis=1), 1 / paths)


def _into_the_long_run(
    quarry: Quarry, scouting: Scouting, course: Course, plan: Plan, paths: int, found: Replicates
) -> None:
    count, length = len(found.risk), course.steps * quarry.setup.clock.dt
    lost, failed, lived, looks = np.zeros((4, count, 2))
    sums, origin = np.zeros((2, *found.means.shape)), None
    found.lived[:], found.alive[:] = 0, 1
    mass, fading = np.ones((count, 1)), math.exp(-scouting.stage / (2 * (scouting.memory or 1)))
    # The sample is of states at even times through the window.
    times = (
        length * (1 + 2 * (np.arange(SAMPLED) + quarry.random.uniform(0.01, 0.99)) / SAMPLED) / 3
    )
    for stage in stages(quarry, scouting, course, plan, (count, paths), bool(found.is_halved[0])):
        now = stage.state.step * stage.state.clock.dt
        # Scaling weights back to 1 biases means, unless the recent scalings are undone here
        # (Umrigar, Nightingale and Runge 1993).
        weights = stage.weights * mass**fading
        spans = (weights * (np.fmin(stage.first_loss, now) - stage.began)).sum(axis=1)
        kept = weights * ~stage.has_ended
        mass, whole = kept.sum(axis=1, keepdims=True), np.maximum(weights.sum(axis=1), 1e-308)
        if (half := int(1.5 * (stage.began + now) / length) - 1) < 0:
            found.lived[:] += found.alive * spans / whole
            found.alive[:] *= mass[:, 0] / whole
            continue
        lost[:, half] += (weights * stage.part).sum(axis=1)
        failed[:, half] += (weights * stage.has_failed).sum(axis=1)
        lived[:, half] += spans
        values = np.nan_to_num(stage.state.values).reshape(count, paths, -1)
        origin = np.median(values, axis=(0, 1)) if origin is None else origin
        looks[:, half] += mass[:, 0]
        for power, total in enumerate(sums, 1):
            total[:, half] += np.einsum("rp,rpv->rv", kept, (values - origin) ** power)
        for draw in np.flatnonzero((stage.began <= times) & (times < now)):
            marks = quarry.random.random((count, 1)) * mass
            found.sample[:, draw] = values[
                np.arange(count), (kept.cumsum(axis=1) > marks).argmax(axis=1)
            ]
    with np.errstate(all="ignore"):
        found.rates[:], found.failure_rates[:] = lost / lived, failed / lived
        gaps, squares = sums / looks[..., None]
    found.means[:], found.variances[:] = (
        gaps + (np.nan if origin is None else origin),
        squares - gaps**2,
    )
