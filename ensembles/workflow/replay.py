"""One path of a stored run again, at every step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ensembles.arrays import Floats
from ensembles.engines.choice import EXACT_EVENTS
from ensembles.errors import ExperimentError, located, unknown
from ensembles.experiment import fields
from ensembles.experiment.sweep import SETTINGS, Sweep
from ensembles.experiment.syntax import canonical
from ensembles.runner.simulation import simulate
from ensembles.store.chunks import DamageError
from ensembles.store.store import Store
from ensembles.workflow.stored import stored_plan

_MOST_VALUES, _EXACT_TIMES = 10**8, 2000


@dataclass(frozen=True)
class Replay:
    """`states[step, species]`; the spatial means of a spatial model."""

    label: str
    species: tuple[str, ...]
    times: Floats
    states: Floats
    warning: str | None


def replay(store: Store, path: int, at: Sequence[str]) -> Replay:
    """`at` holds name=value texts; a swept name that is not among them takes its first value."""
    plan = stored_plan(store)
    spec = plan.system.spec
    with located(source=store.files.location):
        if not 0 <= path < spec.run.paths:
            raise ExperimentError(f"the run has paths 0 to {spec.run.paths - 1}", "--path")
        point = _point(plan.sweep, at)
        setup = plan.variant_at(point).setup
        if setup.engine is EXACT_EVENTS and "dt" not in spec.sweep and spec.run.dt is None:
            # Exact events have no step, and do not depend on the times at which they are seen.
            parts = 10 ** max(0, math.ceil(math.log10(_EXACT_TIMES / setup.clock.steps)))
            setup = replace(setup, clock=setup.clock.divided(parts))
        if setup.clock.steps * len(spec.variables) > _MOST_VALUES:
            raise ExperimentError(
                f"a replay holds at most {_MOST_VALUES:.0e} values, and this path has more"
            )
    setup = replace(setup, clock=replace(setup.clock, save_stride=1))
    states = simulate(
        setup, plan.constants.take(np.array([point])), range(path, path + 1)
    ).series.states[0]
    label, warning = f"Path {path}{plan.sweep.where(point)}", _doubt(store, point, path, states[-1])
    return Replay(label, spec.variables, setup.clock.times, states, warning)


def _doubt(store: Store, point: int, path: int, final: Floats) -> str | None:
    """Why this may not be the stored path: a last bit can grow into another orbit."""
    layout = store.existing_root().layout
    position = np.array([*np.unravel_index(point, layout.sweep_shape), path])
    index, within = np.divmod(position, (*layout.box_shape, layout.block_paths))
    try:
        done, stored = (
            store.chunk(layout.arrays[name], tuple(index.tolist()))[tuple(within)]
            for name in ("done", "final")
        )
    except DamageError:
        done = False
    if not done:
        return "this path is not in the store, or is damaged there, so the replay is unchecked."
    if np.allclose(final, stored, rtol=1e-9, atol=0, equal_nan=True):
        return None
    return (
        "the replay does not end where the stored path does. Another machine, or another version "
        "of ensembles or its libraries, can round differently."
    )


def _point(sweep: Sweep, at: Sequence[str]) -> int:
    indices, names = dict.fromkeys(sweep.names, 0), {canonical(name): name for name in sweep.names}
    for setting in (part for text in at for part in text.split(",")):
        written, equals, text = setting.partition("=")
        if not equals:
            raise ExperimentError(f"expected name=value, not {setting!r}", "--at")
        if (name := names.get(canonical(written))) is None:
            raise ExperimentError(unknown("swept name", written, sweep.names), "--at")
        try:
            wanted = SETTINGS.get(name, fields.number)(text)
        except ValueError as error:
            raise ExperimentError(str(error), f"--at {name}") from None
        values = sweep.axes[name]
        if isinstance(wanted, str):
            nearest = wanted if wanted in values else " or ".join(values)
        else:
            nearest = values[int(np.argmin(abs(np.array(values) - wanted)))]
        # Six digits are what the report prints.
        if nearest != wanted and (
            isinstance(wanted, str) or not math.isclose(float(nearest), wanted, rel_tol=1e-5)
        ):
            raise ExperimentError(f"{text} was not run; the nearest is {nearest}", f"--at {name}")
        indices[name] = values.index(nearest)
    return int(np.ravel_multi_index(tuple(indices.values()), sweep.shape)) if indices else 0
