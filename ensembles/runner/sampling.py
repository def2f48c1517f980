"""The numbers between 0 and 1 behind each path's start and parameters."""

import numpy as np

from ensembles.arrays import Floats
from ensembles.kernel.streams import Purpose, uniforms
from ensembles.model.system import System

SOBOL_BITS = 30
_HALF_A_CELL = 2.0 ** -(SOBOL_BITS + 1)


def start_shares(system: System, paths: range) -> dict[int, Floats]:
    """By index of variable, for those that start at random."""
    run, random = system.spec.run, _random_starts(system)
    if not random:
        return {}
    if run.sampling == "sobol":
        return dict(zip(random, _sobol(system, paths), strict=False))
    drawn = uniforms(run.seed, (Purpose.INITIAL,), np.array(paths), random[-1] + 1)
    return {i: drawn[i] for i in random}


def parameter_shares(system: System, paths: range) -> dict[str, Floats]:
    """By name, for the parameters that have a distribution."""
    run, names = system.spec.run, _with_a_law(system)
    if run.sampling == "sobol" and names:
        return dict(zip(names, _sobol(system, paths)[-len(names) :], strict=True))
    drawn = uniforms(run.seed, (Purpose.PARAMETERS,), np.array(paths), len(names))
    return dict(zip(names, drawn, strict=True))


def _random_starts(system: System) -> list[int]:
    return sorted(i for i, start in system.starts.items() if start.distribution != "fixed")


def _with_a_law(system: System) -> list[str]:
    return [name for name in system.spec.drawn if name not in system.spec.draw_columns]


def _sobol(system: System, paths: range) -> Floats:
    """One sequence serves the starts and then the parameters."""
    from scipy.stats import qmc  # Slow to import, and seldom needed.

    dimensions = len(_random_starts(system)) + len(_with_a_law(system))
    sequence = qmc.Sobol(
        dimensions, bits=SOBOL_BITS, rng=np.random.default_rng(system.spec.run.seed)
    )
    if not hasattr(sequence, "_sv"):
        # The same numbers, in a time that grows with the first path's number.
        if paths.start:
            sequence.fast_forward(paths.start)
        return np.asarray(sequence.random(len(paths)).T + _HALF_A_CELL)
    # Point n is the first one, changed by the directions that n's Gray code picks.
    first, numbers = sequence.random(1).T * 2**SOBOL_BITS, np.arange(paths.start, paths.stop)
    codes, points = numbers ^ (numbers >> 1), first.astype(np.int64)
    for bit in range(max(1, (paths.stop - 1).bit_length())):
        points = points ^ (codes >> bit & 1) * sequence._sv[:, [bit]].astype(np.int64)
    return np.asarray(points * 2.0**-SOBOL_BITS + _HALF_A_CELL)
