"""Why paths cannot be split, or have no long run to be found."""

import numpy as np

from ensembles.model.constants import Constants
from ensembles.runner.cycles import periods_of
from ensembles.runner.setup import Setup
from ensembles.theory import reference
from ensembles.theory.equilibria import find_equilibria
from ensembles.theory.level_sets import on_level_set

_MOST_SUBJECTS = 6


def to_splitting(setup: Setup) -> str | None:
    count = sum(subject.counts_as_any for subject in setup.system.subjects)
    if setup.spec.space:
        return "paths in space are not split"
    if not setup.moves_at_random:
        return "without noise, the copies of a path would all go the same way"
    if not count:
        return "nothing has a threshold"
    if count > _MOST_SUBJECTS:
        return (
            f"it is sought for up to {_MOST_SUBJECTS} species; give the one that matters a name in "
            "[observe], and a threshold under that name"
        )
    return None


def to_the_long_run(setup: Setup, constants: Constants) -> str | None:
    system = setup.system
    if setup.spec.drawn:
        return "each draw of the parameters has a rate of extinction of its own"
    if np.isnan(periods_of(setup, constants)[0]):
        return "the forcing is not known to be periodic, so there is no long run"
    core = on_level_set(system, system.skeleton)
    if reference.objection(system, constants) is None and system.by_path.isdisjoint(core.symbols):
        found = find_equilibria(core, constants, interior=True)
        is_inside = (found.states[..., core.is_population] > 0).all(axis=2) & found.exists
        if (is_inside & (reference.kinds_of(core, constants, found) == "sink")).sum() > 1:
            return "paths may pass between its several stable states too rarely to be seen"
    return None
