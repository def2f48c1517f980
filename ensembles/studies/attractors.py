"""Where deterministic paths end up: at an equilibrium, on a cycle, or neither.

States are those of the model's core, as running totals never come to rest.
"""

from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Flags, Floats
from ensembles.engines.engine import Starts
from ensembles.engines.state import PathState
from ensembles.experiment.timing import Clock
from ensembles.kernel.normals import Randomness
from ensembles.model.constants import Constants
from ensembles.runner.setup import Setup
from ensembles.theory.equilibria import find_equilibria
from ensembles.theory.reference import kinds_of

MOST_POINTS = 1024
UNRESOLVED, FAILED = -1, -2
# A path has reached an attractor when it is within this share of its size.
_NEAR = 0.01
_MOST_TRIES = 6
_LONGEST_MAP_PERIOD = 64
_MOST_SAMPLES = 40_000


@dataclass(frozen=True)
class Attractor:
    """`orbit` is one state or the states round a cycle; `reach` is the tolerance by species."""

    kind: str
    orbit: Floats
    reach: Floats
    period: float = np.nan

    def holds(self, states: Floats) -> Flags:
        if len(self.orbit) == 1:
            return np.asarray((abs(states - self.orbit[0]) <= self.reach).all(axis=1))
        from scipy.spatial import KDTree

        tree = KDTree(self.orbit / self.reach)
        bounded = np.clip(np.nan_to_num(states / self.reach, nan=1e100), -1e100, 1e100)
        return np.asarray(tree.query(bounded, p=np.inf, distance_upper_bound=1)[0] <= 1)


def label(attractors: list[Attractor], states: Floats) -> np.ndarray:
    """The index of the attractor that each final state has reached."""
    labels = np.where(np.isnan(states[:, 0]), FAILED, UNRESOLVED).astype(np.int16)
    for number, attractor in enumerate(attractors):
        open_ = np.flatnonzero(labels == UNRESOLVED)
        labels[open_[attractor.holds(states[open_])]] = number
    return labels


def equilibrium_attractors(setup: Setup, constants: Constants, size: Floats) -> list[Attractor]:
    """One point's isolated equilibria; `size` is the scale of each species."""
    model = setup.model.core
    found = find_equilibria(model, constants)
    isolated = found.exists[0] & (found.dimensions[0] == 0)
    kinds = kinds_of(model, constants, found)[0, isolated]
    states, attractors = found.states[0, isolated], []
    for i, (kind, state) in enumerate(zip(kinds, states, strict=True)):
        gaps = abs(np.delete(states, i, axis=0) - state)
        scale = np.where(model.is_population, state, np.maximum(abs(state), size / 10))
        reach = _NEAR * np.where(scale > 0, scale, size / 10)
        # Never so wide as to take in part of a neighbour's surroundings.
        reach *= min(1, (gaps / reach).max(axis=1).min(initial=np.inf) / 4)
        if kind == "singular":
            reach *= 1e-3
        elif kind in ("saddle", "source"):
            # Paths pass close to these and leave again; only one on its face stays.
            reach = 1e-7 * scale
        attractors.append(Attractor(str(kind), state[None], reach))
    return sorted(attractors, key=lambda attractor: attractor.kind != "sink")


def with_cycles(
    setup: Setup, constants: Constants, known: list[Attractor], finals: Floats
) -> list[Attractor]:
    """Follow a few of one point's unresolved paths further, and add the cycles that they close."""
    attractors, tried = list(known), np.zeros(len(finals), dtype=bool)
    misses = 0
    for _ in range(_MOST_TRIES):
        candidates = np.flatnonzero((label(attractors, finals) == UNRESOLVED) & ~tried)
        if not len(candidates) or misses == 3:
            break
        tried[candidates[0]] = True
        cycle = _cycle_from(setup, constants, finals[candidates[0]])
        if cycle and label(attractors, cycle.orbit[:1])[0] < len(known):
            attractors.append(cycle)
        else:
            misses += 1
    return attractors


def _cycle_from(setup: Setup, constants: Constants, state: Floats) -> Attractor | None:
    clock, engine, in_core = setup.clock, setup.engine, setup.model.in_core
    if not engine.takes_fixed_steps:
        clock = Clock(clock.dt * clock.steps / 10_000, 10_000, 1, 0)
    steps = max(clock.steps, 4 * _LONGEST_MAP_PERIOD)
    stride = 1 if setup.model.is_map else -(-steps // _MOST_SAMPLES)
    steps -= steps % stride

    def begin(start: Floats) -> PathState:
        values = np.nan_to_num(setup.model.from_core(start[None]))
        starts = Starts(values, np.zeros(1, np.int64), Randomness(0))
        return engine.start(setup.problem, clock, constants, starts)

    def orbit(path: PathState, steps: int, stride: int = 0) -> Floats:
        series = engine.advance(path.for_another(steps, save_stride=stride)).series
        assert series
        return np.asarray(series.states[0][:, in_core])

    settled = engine.advance(begin(state).for_another(2 * steps))
    if settled.failed[0]:
        return None
    if setup.model.is_map:
        return _periodic_points(orbit(settled, 4 * _LONGEST_MAP_PERIOD, 1))
    cycle = _closed_curve(orbit(settled, steps, stride), clock.dt * stride)
    if cycle is None:
        return None
    # The rings of a centre, or of a very slow spiral, close too; but they attract nothing.
    widest = cycle.orbit[
        np.argmax(((cycle.orbit - cycle.orbit.mean(axis=0)) / cycle.reach).max(axis=1))
    ]
    nudged = widest + 0.1 * (cycle.orbit.mean(axis=0) - widest)
    return cycle if cycle.holds(orbit(begin(nudged), 3 * steps)[-1:])[0] else None


def _moves(orbit: Floats) -> Flags:
    """The species that vary by more than a trace, and are not just fading away."""
    first, second = (np.ptp(half, axis=0) for half in np.array_split(orbit, 2))
    return np.asarray((second > 1e-4 * abs(orbit).max(axis=0)) & (second > first / 2))


def _extent(orbit: Floats, moving: Flags) -> Floats:
    """Each species' range; for one that stands still, its size or that of the smallest range."""
    ranges = np.ptp(orbit, axis=0)
    return np.asarray(
        np.where(moving, ranges, np.maximum(abs(orbit).max(axis=0), ranges[moving].min()))
    )


def _periodic_points(orbit: Floats) -> Attractor | None:
    if not (moving := _moves(orbit)).any():
        return None
    extent = _extent(orbit, moving)
    for period in range(2, _LONGEST_MAP_PERIOD + 1):
        if (abs(orbit[period:] - orbit[:-period]) <= 1e-6 * extent).all():
            return Attractor("cycle", orbit[-period:], _NEAR * extent, period)
    return None


def _closed_curve(orbit: Floats, gap: float) -> Attractor | None:
    """A cycle, if the orbit comes back through a cross-section at the same place every time."""
    if not np.isfinite(orbit).all() or not (moving := _moves(orbit)).any():
        return None
    extent = _extent(orbit, moving)
    scaled = orbit / extent
    widest = int(np.argmax(moving))
    height = scaled[:, widest] - (scaled[:, widest].max() + scaled[:, widest].min()) / 2
    before = np.flatnonzero((height[:-1] < 0) & (height[1:] >= 0))
    share = height[before] / (height[before] - height[before + 1])
    returns = scaled[before] + share[:, None] * (scaled[before + 1] - scaled[before])
    for turns in range(1, min(len(before), 9)):
        same = returns[::turns]
        if len(same) >= 2 + (turns > 1) and np.ptp(same, axis=0).max() < 2e-3:
            times = (before + share)[::turns] * gap
            last = orbit[before[-1 - turns] : before[-1] + 2]
            period = float(times[-1] - times[0]) / (len(times) - 1)
            return Attractor("cycle", _filled_in(last, extent), _NEAR * extent, period)
    return None


def _filled_in(curve: Floats, extent: Floats) -> Floats:
    """The curve with points added, so that none of it is far from one."""
    arc = np.append(0, abs(np.diff(curve, axis=0) / extent).max(axis=1).cumsum())
    places = np.union1d(arc, np.arange(0, arc[-1], _NEAR / 4))
    return np.column_stack([np.interp(places, arc, column) for column in curve.T])
