"""Label every path of a box with its attractor, and count the shares."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup
from ensembles.statistics.intervals import wilson
from ensembles.statistics.outcome import Outcome
from ensembles.store.chunks import ArraySpec
from ensembles.store.layout import Block, Layout
from ensembles.studies import attractors
from ensembles.workflow.box_reader import BoxReader

_PATHS_SEARCHED = 1024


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


def label_box(
    plan: Plan, reader: BoxReader, write: Callable[[Block, NDArray[Any]], None]
) -> Outcome:
    """`write` receives each block's labels, by (point, path)."""
    points = reader.points
    setup, constants = plan.variant_at(int(points[0])).setup, plan.constants.take(points)
    outcome, model = Outcome(points), setup.model
    n, in_core = len(model.core.state), model.in_core
    if not has_basins(setup):
        for block in reader.blocks:
            write(block, np.full((len(points), len(block.paths)), attractors.UNRESOLVED))
        return outcome
    finals, starts = (
        next(reader.slabs(name, slice(None), _PATHS_SEARCHED))[:, in_core]
        for name in ("final", "initial")
    )
    sizes = abs(starts).mean(axis=2)
    found = []
    for row, size in enumerate(np.where(sizes > 0, sizes, 1)):
        one = constants.take(np.array([row]))
        known = attractors.equilibrium_attractors(setup, one, size)
        everything = attractors.with_cycles(setup, one, known, finals[row].T)
        reached = np.unique(attractors.label(everything, finals[row].T))
        # Every sink is listed, since a share of nought is a finding too.
        found.append([a for i, a in enumerate(everything) if i in reached or a.kind == "sink"])
    width = max(1, *map(len, found))
    counts = np.zeros((len(points), width + 2))
    for block in reader.blocks:
        states = reader.block_values("final", block)[..., in_core]
        labels = np.array([attractors.label(*pair) for pair in zip(found, states, strict=True)])
        write(block, labels)
        counts += [np.bincount(row + 2, minlength=width + 2) for row in labels]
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
