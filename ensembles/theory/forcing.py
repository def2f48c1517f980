"""Whether the equations repeat in time, and with what period."""

import math
from fractions import Fraction

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.model import functions as fn
from ensembles.model.algebra import derivative, symbols_of
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME
from ensembles.theory.probes import Probes

_LARGEST_DENOMINATOR = 400
_ROUNDS = 8


def periods(probes: Probes) -> Floats:
    """By point: 0 where time plays no part, and NaN where the equations never repeat."""
    model, size = probes.model, len(probes.states)
    if model.is_autonomous:
        return np.zeros(size)
    entries = (*model.drift, *model.noise_entries)
    schedules = tuple(jump.schedule.period for jump in model.jumps if jump.schedule)
    cycles = abs(probes.constants.evaluate((*_cycles(model, entries), *schedules)))
    common = np.array([_common_multiple(row, model.is_map) for row in cycles])
    random, span = np.random.default_rng(0), probes.times.max()
    is_constant, repeats = np.ones((2, size), dtype=bool)
    for _ in range(_ROUNDS):
        times = random.uniform(0, span, probes.times.shape)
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


def has_jumps_in_time(model: Model) -> bool:
    entries = (*model.drift, *model.noise_entries)
    return any(TIME in symbols_of(part) for f in entries for part in f.atoms(fn.Discontinuous))


def _cycles(model: Model, entries: Vector) -> Vector:
    """The period of each part that has one by its form."""
    cycles = []
    kinds = (fn.Sin, fn.Cos, fn.Mod, fn.Floor, fn.Ceil)
    for part in sorted({p for f in entries for p in f.atoms(*kinds)}, key=sp.default_sort_key):
        inner = part.args[0]
        # The inner function's own period covers a part such as sin(mod(t, 365)).
        if any(TIME in symbols_of(nested) for nested in inner.atoms(*kinds)):
            continue
        turn = sp.Rational(repr(2 * math.pi)) if isinstance(part, fn.Sin | fn.Cos) else sp.S.One
        turn, speed = part.args[1] if isinstance(part, fn.Mod) else turn, derivative(inner, TIME)
        if speed != 0 and symbols_of(turn / speed).isdisjoint((TIME, *model.state)):
            cycles.append(turn / speed)
    return tuple(cycles)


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
