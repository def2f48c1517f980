"""Weighted paths that are split and dropped at fixed times (Huber and Kim 1996).

The copies of a path can expect its weight between them, so every mean stays unbiased however many
it gets (Zhang, Jasnow and Zuckerman 2010). Replicates run side by side, and never mix.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.engines.state import PathState
from ensembles.studies.rare.guide import PHASES, Guide, Move
from ensembles.studies.rare.quarry import Quarry
from ensembles.studies.rare.scouting import Scouting

_TRIAL_PATHS, _TRIAL_STAGES, _TRIALS = 1536, 320, 3
# The share of the copies for paths that stand out along any axis, whatever the guide says.
_EXPLORING_IN_TRIALS, _EXPLORING = 0.6, 0.2


@dataclass(frozen=True)
class Course:
    """How far a swarm goes, in steps, and what ends a path."""

    steps: int
    # Of the forcing, in steps; 0 if there is none.
    period: float
    # Whether any loss ends it, and the survivors' weights are then scaled back to 1.
    is_long_run: bool


@dataclass(frozen=True)
class Plan:
    """What trials have taught: a guide, and the weight that reaches the threshold in a stage."""

    guide: Guide | None = None
    flux: float = 0.0
    exploring: float = _EXPLORING_IN_TRIALS


@dataclass(frozen=True)
class Stage:
    """Just before a splitting. Arrays are by (replicate, path)."""

    state: PathState
    began: float
    weights: Floats
    founders: Integers
    is_hit: np.ndarray
    has_failed: np.ndarray
    has_ended: np.ndarray
    # The time of the first loss, and the subject's part in it.
    first_loss: Floats
    part: Floats
    move: Move | None


def stages(
    quarry: Quarry,
    scouting: Scouting,
    course: Course,
    plan: Plan,
    shape: tuple[int, int],
    halved: bool = False,
) -> Iterator[Stage]:
    """`shape` is the number of replicates, and of paths in each."""
    scale, weights = 1 + halved, np.full(shape, 1 / shape[1])
    state = quarry.begin(weights.size, halved).for_another(course.steps * scale)
    founders, before, phase = np.arange(weights.size).reshape(shape), None, 0
    ends = [*range(scouting.stage, course.steps, scouting.stage), course.steps]
    reached = 0.0
    for k, end in enumerate(ends):
        began, state = state.step * state.clock.dt, quarry.advance(state, end * scale)
        own, first, part = (values.reshape(shape) for values in quarry.losses(state))
        is_hit = part > 0 if course.is_long_run else own >= 0
        has_ended = first >= 0 if course.is_long_run else is_hit
        has_failed = state.failed.reshape(shape) & ~has_ended
        has_ended = has_ended | has_failed
        features = quarry.features(state)
        places = np.einsum("ij,jk->ik", scouting.axes, features)
        phases = phase, int(end / course.period % 1 * PHASES) if course.period else 0
        move = None
        if before is not None and (is_live := weights.ravel() > 0).any():
            flat = (own.ravel()[is_live] for own in (weights, is_hit, has_ended))
            move = Move(before[:, is_live], places[:, is_live], phases, *flat)
        yield Stage(
            state, began, weights, founders, is_hit, has_failed, has_ended, first, part, move
        )
        # A trial, which is one swarm, learns as it goes how deep it need look.
        if len(weights) == 1 and (reached := reached + weights[is_hit].sum()) > plan.flux * (k + 1):
            plan = replace(plan, flux=reached / (k + 1))
        weights = np.where(has_ended, 0, weights)
        if end == ends[-1] or not weights.any():
            return
        if course.is_long_run:
            weights = _shares(weights)
        left = len(ends) if course.is_long_run else len(ends) - 1 - k
        order, wanted = _wanted(weights, features, places, scouting, plan, phases[1], left)
        wanted = wanted + (0.3 if course.is_long_run else 0.05) * _shares(weights)
        rows, weights = _resampled(weights, order, wanted, quarry.random)
        state, founders = quarry.copies(state, rows), founders.ravel()[rows].reshape(shape)
        before, phase = places[:, rows], phases[1]


def _wanted(
    weights: Floats,
    features: Floats,
    places: Floats,
    scouting: Scouting,
    plan: Plan,
    phase: int,
    left: int,
) -> tuple[Integers, Floats]:
    """An order of danger, and each path's share of the copies.

    Several scores have a say, so that a path need look promising to only one.
    """
    shape, least = weights.shape, 0.1 * plan.flux
    along = list(places.reshape(-1, *shape).argsort(axis=2))
    # The way to a crash can begin with a boom.
    tails = [*along, *(own[:, ::-1] for own in along)]
    unusual = np.mean([_by_rarity(weights, own, least) for own in tails], axis=0)
    if plan.guide is None:
        scores = np.einsum("ij,jk->ik", scouting.forecasts, features).reshape(-1, *shape)
        order = along[0]
        wanted = np.mean(
            [_by_rarity(weights, own, least) for own in scores.argsort(axis=2)], axis=0
        )
    else:
        chance, doubt = (own.reshape(shape) for own in plan.guide.at(places, phase, left))
        # Within a cell the lower path comes first.
        order = (1e-6 * places[0].reshape(shape) - np.log(chance + 1e-300)).argsort(axis=1)
        wanted = 0.6 * _shares(weights * doubt) + 0.4 * _by_rarity(weights, order, least)
    return order, (1 - plan.exploring) * wanted + plan.exploring * unusual


def _by_rarity(weights: Floats, order: Integers, least: float) -> Floats:
    """As many copies to each factor of rarity, down to `least`. That needs no levels."""
    rows = (order + np.arange(0, weights.size, weights.shape[1])[:, None]).ravel()
    ordered, shares = weights.ravel()[rows].reshape(weights.shape), np.empty(weights.size)
    shares[rows] = _shares(ordered / (ordered.cumsum(axis=1) + max(least, 1e-300))).ravel()
    return shares.reshape(weights.shape)


def _shares(values: Floats) -> Floats:
    return np.asarray(values / np.maximum(values.sum(axis=1, keepdims=True), 1e-308))


def _resampled(
    weights: Floats, order: Integers, wanted: Floats, random: np.random.Generator
) -> tuple[Integers, Floats]:
    """The parent of each new path, and its weight.

    Paths are laid end to end, and cut into pieces that hold one copy each. A piece keeps its
    weight, and takes a parent from within it by weight. So no weight is made or lost, which over
    thousands of stages would come to decide the estimate.
    """
    count, size = weights.shape
    parents, pieces = np.arange(weights.size).reshape(count, size), np.zeros((count, size))
    for k in np.flatnonzero(weights.any(axis=1)):
        rows = order[k][weights[k, order[k]] > 0]
        # Light copies come first, or heavy neighbours would swallow them; then by danger.
        classes = np.frexp(weights[k, rows] / wanted[k, rows])[1] // 2
        rising = classes.astype(np.int16).argsort(kind="stable")
        rows, ends = rows[rising], np.flatnonzero(np.diff(classes[rising])) + 1
        copies, masses = (np.append(0, own[k, rows].cumsum()) for own in (wanted, weights))
        # For the same reason, each class gets a whole number of pieces.
        knots = copies[[0, *ends, -1]]
        whole, firsts = np.unique((size * knots / knots[-1]).round(), return_index=True)
        places = np.interp(np.arange(size + 1), whole, [*knots[firsts[:-1]], knots[-1]])
        cuts = np.interp(places, copies, masses)
        pieces[k] = np.diff(cuts)
        marks = cuts[:-1] + random.random() * pieces[k]
        parents[k] = k * size + rows[np.searchsorted(masses[1:-1], marks)]
    return parents.ravel(), pieces


def trials(quarry: Quarry, scouting: Scouting, course: Course) -> Plan:
    """Each follows the guide of the one before. The flux is 0 if none reached the threshold."""
    plan, moves = Plan(), list[Move]()
    count = -(-course.steps // scouting.stage)
    steps = min(
        course.steps,
        max(
            _TRIAL_STAGES * scouting.stage,
            int(course.period),
            2 * scouting.lead * (count <= 4 * _TRIAL_STAGES),
        ),
    )
    short = Course(steps, course.period, course.is_long_run)
    every = -(-steps // (2 * _TRIAL_STAGES * scouting.stage))
    for _ in range(_TRIALS):
        reached, was_guided = 0.0, plan.guide is not None
        for k, stage in enumerate(stages(quarry, scouting, short, plan, (1, _TRIAL_PATHS))):
            reached += stage.weights[stage.is_hit].sum()
            moves += [stage.move] if stage.move and k % every == 0 else []
        flux = reached * scouting.stage / steps
        is_informed = any(move.is_hit.any() for move in moves)
        plan = Plan(Guide(moves, count) if is_informed else None, flux or plan.flux)
        if was_guided and len(scouting.axes) == 1:
            break
    return replace(plan, exploring=_EXPLORING)
