"""What paths carry for their jumps, draws and delays, and how it begins."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ensembles.arrays import Floats, aligned_empty
from ensembles.engines.state import PathState
from ensembles.experiment.timing import Clock
from ensembles.kernel.evaluator import evaluate
from ensembles.kernel.history import BEND, COLUMNS
from ensembles.kernel.normals import keys_of
from ensembles.kernel.program import Program
from ensembles.kernel.values import LANES
from ensembles.model.constants import Constants
from ensembles.model.draws import KEY
from ensembles.model.scope import TIME
from ensembles.schemes.timers import timers_of

# By (path, step of the ring, delayed variable, column).
HISTORY = sp.Symbol("history")


def in_rows(state: PathState, program: Program, tile: int = LANES) -> Floats:
    """All that the program carries, by (entry, lane)."""
    slots = program.carried[state.coordinates.shape[1] :]
    entries = [*state.coordinates.T, *(state.carried.get(symbol, 0.0) for symbol in slots)]
    return in_lanes(entries, len(state), tile)


def in_lanes(
    entries: Collection[Any], paths: int, tile: int = LANES, kind: type[np.generic] = np.float64
) -> NDArray[Any]:
    """By (entry, lane), from a number or a value a path for each. Spare lanes repeat the last."""
    # The odd tile keeps rows from sharing cache sets.
    stride = (-(-paths // tile) | 1) * tile
    rows = aligned_empty(len(entries) * stride, kind).reshape(-1, stride)
    for row, entry in zip(rows, entries, strict=True):
        row[:paths] = entry
    rows[:, paths:] = rows[:, paths - 1, None]
    return rows


def first_timers(state: PathState) -> dict[sp.Symbol, NDArray[Any]]:
    model, keys = state.problem.model, {KEY: keys_of(state.words)}
    stages = tuple(
        (slot, model.without_delay(value))
        for timer in timers_of(model)
        for slot, value in timer.first_values
    )
    if not stages:
        return keys
    known: dict[sp.Symbol, Any] = {**state.constants.values, **keys, TIME: 0.0}
    known |= dict(zip(model.state, state.initial.T, strict=True))
    slots = tuple(slot for slot, _ in stages)
    values = evaluate(slots, known, len(state), stages, state.constants.varying)
    return keys | dict(zip(slots, values, strict=True))


def with_new_waits(state: PathState, random: np.random.Generator) -> PathState:
    """Copies of a path would share the time of its next random jump. A wait has no memory."""
    marks = (timer.mark for timer in timers_of(state.problem.model) if timer.jump.rate is not None)
    waits = {
        mark: np.where(
            state.carried[mark] > 0, random.exponential(size=len(state)), state.carried[mark]
        )
        for mark in marks
    }
    return replace(state, carried={**state.carried, **waits})


def ring_length(program: Program, clock: Clock, constants: Constants) -> int:
    lags = constants.evaluate(tuple(past.args[2] for past in program.pasts))
    return min(math.ceil(lags.max(initial=0) / clock.dt), clock.steps) + 3


def first_history(state: PathState, program: Program) -> Floats:
    """Before t = 0, each variable is at its start."""
    entry = np.repeat(state.initial[:, None, program.delayed, None], COLUMNS, axis=3)
    entry[..., BEND] = 0
    length = ring_length(program, state.clock, state.constants)
    return np.broadcast_to(entry, (len(state), length, *entry.shape[2:]))


def in_tiles(history: Floats) -> Floats:
    """A copy in the kernel's order. Spare lanes repeat the last path."""
    rows = np.minimum(np.arange(-(-len(history) // LANES) * LANES), len(history) - 1)
    return np.moveaxis(history[rows].reshape(-1, LANES, *history.shape[1:]), 1, -1).copy()


def by_path(tiles: Floats, paths: int) -> Floats:
    return np.moveaxis(tiles, -1, 1).reshape(-1, *tiles.shape[1:-1])[:paths]
