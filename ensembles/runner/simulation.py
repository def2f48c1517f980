"""Run any set of paths of an experiment, by whichever engine its setup needs."""

from dataclasses import replace

import numpy as np

from ensembles.arrays import Flags, Floats, Integers
from ensembles.kernel.normals import Randomness
from ensembles.kernel.path_code import Recipe
from ensembles.kernel.paths import Paths, run_paths
from ensembles.model.constants import Constants
from ensembles.runner.adaptive import run_adaptive
from ensembles.runner.setup import Setup
from ensembles.runner.starts import floored, initial_values


def simulate(
    setup: Setup, constants: Constants, paths: range, *, halved: bool = False, fields: int = 0
) -> Paths:
    """The given paths at each point of `constants`, a point's paths together.

    With `halved`, they follow the same Brownian paths at half the step. `fields` is how many
    of each point's paths have their spatial fields saved.
    """
    if len(paths) > 1 and not setup.is_random:
        one = simulate(setup, constants, paths[:1], halved=halved, fields=min(fields, 1))
        return Paths.joined([one], len(paths), fields)
    randomness = Randomness(setup.spec.run.seed, halved=halved)
    if halved:
        setup = replace(setup, clock=setup.clock.halved())
    if setup.spec.space:
        from ensembles.runner.spatial import run_fields  # SciPy's FFT is slow to import.

        return run_fields(setup, constants, paths, randomness, fields)
    initial, clipped = floored(setup.system, initial_values(setup.system, constants, paths))
    rows = constants.repeated(len(paths))
    numbers = np.tile(np.arange(paths.start, paths.stop), constants.size)
    result = run_from(setup, rows, initial, numbers, randomness, clipped)
    return replace(result, zero_hits=result.zero_hits + clipped.T)


def run_from(
    setup: Setup,
    constants: Constants,
    initial: Floats,
    numbers: Integers,
    randomness: Randomness,
    clipped: Flags | bool = False,
) -> Paths:
    """Well-mixed paths from given starts; `constants` has a point for each."""
    if setup.scheme.update is None:
        return run_adaptive(setup, constants, initial, clipped)
    spec, observables = setup.spec, tuple(setup.system.observables.values())
    recipe = Recipe(setup.update, spec.run.at_zero, spec.persistence.absorb, observables)
    return run_paths(
        recipe, setup.clock, constants, initial, numbers, randomness, setup.thresholds, clipped
    )
