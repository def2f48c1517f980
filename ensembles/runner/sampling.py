"""The numbers between 0 and 1 behind each path's start and parameters."""

import numpy as np

from ensembles.arrays import Floats
from ensembles.kernel.streams import Purpose, uniforms
from ensembles.model.system import System

SOBOL_BITS = 30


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
    if paths.start:
        sequence.fast_forward(paths.start)
    # SciPy warns unless a first draw is a power of two long.
    count = len(paths) if paths.start else 1 << (len(paths) - 1).bit_length()
    return np.asarray(sequence.random(count)[: len(paths)].T + 2.0 ** -(SOBOL_BITS + 1))
