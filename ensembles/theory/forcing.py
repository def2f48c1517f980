"""Whether the equations repeat in time, and with what period."""

import math
from fractions import Fraction

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.scope import TIME
from ensembles.theory.linearisation import numpy_function
from ensembles.theory.probes import Probes
from ensembles.theory.seasons import cycles_in

_LARGEST_DENOMINATOR = 400
_ROUNDS = 8
_GRID, _MOST_BREAKS = 2**14, 128


def periods(probes: Probes) -> Floats:
    """By point: 0 where time plays no part, and NaN where the equations never repeat."""
    model, size = probes.model, len(probes.states)
    if model.is_autonomous:
        return np.zeros(size)
    entries = (*model.drift, *model.noise_entries)
    schedules = tuple(jump.schedule.period for jump in model.jumps if jump.schedule)
    cycles = abs(probes.constants.evaluate((*cycles_in(model), *schedules)))
    common = np.array([_common_multiple(row, model.is_map) for row in cycles])
    random, span = np.random.default_rng(0), probes.times.max()
    is_constant, repeats = np.ones((2, size), dtype=bool)
    for round_ in range(_ROUNDS):
        # The probes' own times take in the briefest seasons.
        times = random.uniform(0, span, probes.times.shape) if round_ else probes.times
        times = times.round() if model.is_map else times
        now = probes.values(entries, probes.states, times)
        scale = np.nan_to_num(abs(now)) + np.nanmedian(
            np.nan_to_num(abs(now)), axis=1, keepdims=True
        )
        for holds, turn in ((is_constant, np.full(size, 1 + span)), (repeats, common)):
            # Both soon after and long after the run, where a trend or an end of the data shows.
            far = np.ceil(100 * (1 + span) / np.where(turn > 0, turn, 1))[:, None]
            turns = np.ceil(far ** random.random(times.shape))
            shifts = turn[:, None] * turns
            if holds is is_constant:
                shifts = np.ceil(shifts * random.uniform(0.5, 1, times.shape) * 997) / (
                    1 if model.is_map else 997
                )
            later = probes.values(entries, probes.states, times + np.nan_to_num(shifts))
            with np.errstate(invalid="ignore"):
                holds &= ~(abs(later - now) > 1e-7 * scale).any(axis=(1, 2))
    is_constant &= not schedules
    return np.where(is_constant, 0, np.where(repeats & (common > 0), common, np.nan))


def breaks(model: Model, constants: Constants, lengths: Floats) -> Floats:
    """By point, the rising times within its period at which the equations change at a stroke.

    A point with fewer repeats its last. One with none, or with too many to list, has just 0.
    """
    entries = (*model.drift, *model.noise_entries)
    kinds = (fn.Condition, fn.Floor, fn.Ceil, fn.Sign, fn.Mod)
    found = {part for f in entries for part in f.atoms(*kinds) if TIME in symbols_of(part)}
    parts = tuple(
        fn.Floor(part.args[0] / part.args[1]) if isinstance(part, fn.Mod) else part
        for part in sorted(found, key=sp.default_sort_key)
        if symbols_of(part).isdisjoint(model.state)
    )
    if not parts or model.is_map:
        return np.empty((constants.size, 0))
    rows, function = [], numpy_function(parts)[0]
    for point, period in enumerate(lengths):
        known = constants.at(point)
        grid = (np.arange(_GRID + 1) + 2**-0.5) / _GRID * np.nan_to_num(period)
        values = function(known | {TIME: grid})
        gaps, columns = np.nonzero(np.nan_to_num(np.diff(values, axis=0)))
        low, high, before = grid[gaps], grid[gaps + 1], values[gaps, columns]
        for _ in range(40 * bool(len(gaps))):
            middle = (low + high) / 2
            is_before = function(known | {TIME: middle})[np.arange(len(gaps)), columns] == before
            low, high = np.where(is_before, middle, low), np.where(is_before, high, middle)
        rows.append(np.unique(high) if 0 < len(gaps) <= _MOST_BREAKS else np.zeros(1))
    return np.array([np.pad(row, (0, max(map(len, rows)) - len(row)), "edge") for row in rows])


def has_jumps_in_time(model: Model) -> bool:
    entries = (*model.drift, *model.noise_entries)
    return any(TIME in symbols_of(part) for f in entries for part in f.atoms(fn.Discontinuous))


def _common_multiple(cycles: Floats, in_whole_steps: bool) -> float:
    """NaN where there is none."""
    usable = [*[1.0] * in_whole_steps, *cycles[np.isfinite(cycles) & (cycles > 0)]]
    if not usable:
        return math.nan
    common = usable[0]
    for cycle in usable[1:]:
        short, long = sorted((common, cycle))
        ratio = Fraction(long / short).limit_denominator(_LARGEST_DENOMINATOR)
        if not math.isclose(ratio, long / short, rel_tol=1e-11):
            return math.nan
        common = long * ratio.denominator
    return float(round(common) if in_whole_steps else common)
