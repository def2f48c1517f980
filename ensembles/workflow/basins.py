"""Label every path of a box with its attractor, and count the shares."""

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.constants import Constants
from ensembles.runner.blocks import Destination
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup
from ensembles.statistics.intervals import wilson
from ensembles.statistics.outcome import Outcome
from ensembles.store.chunks import ArraySpec
from ensembles.store.layout import Layout
from ensembles.studies import attractors
from ensembles.workflow.box_reader import BoxReader

PATHS_SEARCHED = 1024
# For each point of a box; empty where none are sought.
Found = list[list[attractors.Attractor]]


def basin_objection(plan: Plan) -> str | None:
    """Why no attractors are sought in a run that has deterministic paths from random starts."""
    if plan.system.spec.space:
        return "in space an attractor may be a pattern"
    model = plan.system.skeleton
    parts = {
        "the model has jumps": model.jumps,
        "the model has a delay": model.has_delays,
        "each path has parameters of its own": plan.system.by_path,
        "the drift depends on t": not model.core.is_autonomous,
    }
    if cause := next((cause for cause, holds in parts.items() if holds), None):
        return cause
    if not plan.system.skeleton.core.variables:
        return "every variable is a running total"
    if plan.sweep.size > attractors.MOST_POINTS:
        return f"the sweep has more than {attractors.MOST_POINTS:,} points"
    return None


def has_basins(setup: Setup) -> bool:
    return setup.has_random_starts and not setup.moves_at_random and setup.spec.analysis.attractors


def label_spec(layout: Layout) -> ArraySpec:
    description = "index along attractor_number; −1 if unresolved, −2 if failed"
    return layout.by_path("attractor", {}, description, "int16")


def attractors_of(setup: Setup, constants: Constants, reader: BoxReader) -> Found:
    """From a box's first paths."""
    if not has_basins(setup):
        return []
    slab = next(reader.slabs(("final", "initial"), slice(None), PATHS_SEARCHED))
    finals, starts = (values[:, setup.model.in_core] for values in slab.values())
    sizes = abs(starts).mean(axis=2)
    found = []
    for row, size in enumerate(np.where(sizes > 0, sizes, 1)):
        one = constants.take(np.array([row]))
        known = attractors.equilibrium_attractors(setup, one, size)
        everything = attractors.with_cycles(setup, one, known, finals[row].T)
        reached = np.unique(attractors.label(everything, finals[row].T))
        # Every sink is listed, since a share of nought is a finding too.
        found.append([a for i, a in enumerate(everything) if i in reached or a.kind == "sink"])
    return found


def label_paths(setup: Setup, found: Found, reader: BoxReader, to: Destination) -> Floats:
    """Writes the labels. Gives counts by point: the failed, the unresolved, then each attractor."""
    spec, shape = label_spec(reader.layout), reader.layout.points_of(reader.box).shape
    width = max([1, *map(len, found)])
    counts = np.zeros((len(reader.points), width + 2))
    for block in reader.blocks:
        labels = np.full((len(counts), len(block.paths)), attractors.UNRESOLVED)
        if found:
            states = reader.block_values("final", block)[..., setup.model.in_core]
            labels = np.array([attractors.label(*pair) for pair in zip(found, states, strict=True)])
        to.write({spec.key(block.index): spec.encode(labels.reshape(*shape, -1))})
        counts += [np.bincount(row + 2, minlength=width + 2) for row in labels]
    return counts


def basin_shares(setup: Setup, found: Found, reader: BoxReader, counts: Floats) -> Outcome:
    points, model, width = reader.points, setup.model, counts.shape[1] - 2
    outcome, n = Outcome(points), len(model.core.state)
    if not found:
        return outcome
    kinds = np.full((len(points), width), "", dtype=object)
    (low, high), periods = np.full((2, *kinds.shape, n), np.nan), np.full(kinds.shape, np.nan)
    for row, listed in enumerate(found):
        for i, attractor in enumerate(listed):
            kinds[row, i], periods[row, i] = attractor.kind, attractor.period
            low[row, i], high[row, i] = attractor.orbit.min(axis=0), attractor.orbit.max(axis=0)
    shares = np.where((kinds != "")[..., None], wilson(counts[:, 2:], reader.paths), np.nan)
    number = "attractor_number"
    outcome.variables |= {
        "attractor_kind": ((number,), kinds),
        "attractor_low": ((number, "species"), model.from_core(low)),
        "attractor_high": ((number, "species"), model.from_core(high)),
        "attractor_period": ((number,), periods),
        "attractor_share": ((number, "bound"), shares),
    }
    outcome.add("unresolved_share", "system", wilson(counts[:, 1], reader.paths))
    for i in range(width):
        outcome.add(f"attractor_{i}_share", "system", shares[:, i])
    return outcome
