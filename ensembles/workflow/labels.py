"""The names and labels of a dataset's axes, and what is known of a run before it starts."""

import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ensembles.errors import ExperimentError
from ensembles.experiment.loading import Experiment
from ensembles.runner.plan import Plan
from ensembles.runner.setup import experiment_text
from ensembles.store.chunks import ArraySpec
from ensembles.store.layout import DRAWS, Layout
from ensembles.store.metadata import FORMAT_VERSION, layout_text
from ensembles.store.names import reserved_names, stored_name
from ensembles.store.store import Filled
from ensembles.theory.modes import cell_centres

# xarray loads every coordinate on opening. Past this, a path's number is just its position.
_MOST_LABELS = 2**21
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def check_swept_names(experiment: Experiment) -> None:
    """Each swept name becomes a folder in the store and a column of summary.csv."""
    names = experiment.sweep.names
    # The last three are columns of summary.csv.
    taken = reserved_names(names, bool(experiment.spec.space)) | {"value", "low", "high"}
    reserved = {name.lower() for name in taken}
    for i, name in enumerate(names):
        twins = [other for other in names[:i] if other.casefold() == name.casefold()]
        if twins or name.lower() in reserved or name.startswith("__"):
            cause = "the results use this name themselves; rename the parameter"
            if twins:
                cause = (
                    f"{twins[0]} and {name} would be one folder on macOS and Windows; rename one"
                )
            raise ExperimentError(cause, f"sweep.{name}", experiment.source)
        if sys.platform == "win32" and _DEVICES.fullmatch(name):
            cause = "Windows cannot give a folder this name; rename the parameter"
            raise ExperimentError(cause, f"sweep.{name}", experiment.source)


def identity(plan: Plan, layout: Layout, provenance: Mapping[str, Any]) -> dict[str, Any]:
    """The root attributes that say what is run, and by what."""
    return {
        "format_version": FORMAT_VERSION,
        "title": plan.system.spec.title,
        "experiment": experiment_text(plan.system.spec),
        "layout": layout_text(layout),
        **plan.system.experiment.choices.attributes(),
        **provenance,
    }


def filled(
    name: str, dimensions: tuple[str, ...], values: ArrayLike, description: str = ""
) -> Filled:
    array = np.asarray(values)
    attributes = {"description": description} if description else {}
    return ArraySpec.holding(name, dimensions, array, **attributes), array


def axis(name: str, labels: ArrayLike) -> Filled:
    return filled(name, (name,), labels)


def run_labels(plan: Plan) -> list[Filled]:
    """The coordinates, x* and the scheme at each point."""
    spec, sweep = plan.system.spec, plan.sweep
    schemes = np.empty(sweep.size, dtype=object)
    for variant in plan.variants:
        schemes[variant.points] = variant.setup.scheme_name
    equilibrium, states = filled(
        "equilibrium",
        (*sweep.names, "species"),
        plan.equilibrium.reshape(*sweep.shape, -1),
        "the reference equilibrium x*; NaN where there is none",
    )
    is_population = stored_name("is_population", sweep.names)
    # xarray takes as a coordinate whatever any one variable names so.
    attributes = {**equilibrium.attributes, "coordinates": is_population}
    labels = [
        *(axis(name, values) for name, values in sweep.axes.items()),
        axis("time", plan.variants[0].setup.clock.times),
        axis("species", spec.variables),
        filled(
            is_population,
            ("species",),
            plan.system.skeleton.is_population,
            "false for an auxiliary variable or an environment",
        ),
        filled("scheme_used", sweep.names, schemes.reshape(sweep.shape), "the scheme that ran"),
        (replace(equilibrium, attributes=attributes), states),
    ]
    for name, count in (("path", spec.run.paths), ("kept_path", spec.run.kept)):
        if count <= _MOST_LABELS:
            labels.append(axis(name, np.arange(count)))
    if spec.observe:
        labels.append(axis("observable", list(spec.observe)))
    if spec.drawn:
        labels.append(axis(stored_name(DRAWS.axis, sweep.names), spec.drawn))
    if spec.space:
        labels += [axis(f"s{i + 1}", centres) for i, centres in enumerate(cell_centres(spec.space))]
    return labels
