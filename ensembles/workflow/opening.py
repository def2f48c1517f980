"""Open a store as a dataset, finished or not."""

import json
import os
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ensembles.arrays import Floats
from ensembles.errors import ExperimentError
from ensembles.experiment.choices import Choices
from ensembles.experiment.loading import Experiment, read_experiment
from ensembles.runner.plan import Plan, make_plan
from ensembles.statistics.outcome import Outcome
from ensembles.store.chunks import ArraySpec, DamageError
from ensembles.store.files import LocalFiles, files_at
from ensembles.store.layout import Block
from ensembles.store.metadata import Root
from ensembles.store.plain_labels import LABELS, TEXT
from ensembles.store.store import STORE, Store
from ensembles.workflow.box_reader import BoxReader
from ensembles.workflow.summarising import Summary


def store_at(place: str | os.PathLike[str]) -> Store:
    """The store of a results folder; the path of the store itself will do too."""
    files = files_at(place)
    if files.read(f"{STORE}/zarr.json") is None and files.read("zarr.json") is not None:
        if isinstance(files, LocalFiles):
            return Store(LocalFiles(Path(files.location).parent), files.root.name)
        parent, _, name = files.location.rpartition("/")
        return Store(files_at(parent), name)
    return Store(files)


def stored_experiment(store: Store, root: Root) -> Experiment:
    experiment = read_experiment(json.loads(root.attributes["experiment"]))
    choices = Choices.stored_in(root.attributes)
    return replace(experiment, source=store.files.location, own_parameters=(), choices=choices)


def stored_equilibrium(store: Store, root: Root) -> Floats | None:
    """The x* that the run began with: another machine could compute another last bit."""
    layout = root.layout
    shape = (*layout.sweep_shape, layout.species)
    try:
        return store.whole(ArraySpec.holding("equilibrium", (), np.empty(shape)))
    except DamageError:
        return None


def stored_plan(store: Store) -> Plan:
    root = store.existing_root()
    return make_plan(stored_experiment(store, root), stored_equilibrium(store, root))


def open_dataset(store: Store, *, chunked: bool = True) -> xr.Dataset:
    """Lazily. An unfinished run gets its statistics from the blocks that are done."""
    root = store.existing_root()
    if not root.arrays:
        cause = "the run is partial: it stopped while the store was being laid out; run it again"
        raise ExperimentError(cause, source=store.files.location)
    if root.is_complete and (missing := store.missing_chunks(root)):
        raise DamageError(store.files.address(f"{store.name}/{min(missing)}"))
    dataset: xr.Dataset = xr.open_dataset(
        store.files.zarr_store(store.name),
        engine="zarr",
        chunks={} if chunked else None,
        consolidated=True,
        zarr_format=3,
        cache=False,
    )
    dataset.attrs["complete"] = int(root.is_complete)
    for name in root.arrays.keys() & dataset.variables.keys():
        # They would be wrong after a selection, and xarray has the coordinates.
        for attribute in (TEXT, LABELS):
            dataset.variables[name].attrs.pop(attribute, None)
    return dataset if root.is_complete else _with_partial_statistics(dataset, store, root)


def _with_partial_statistics(dataset: xr.Dataset, store: Store, root: Root) -> xr.Dataset:
    layout = root.layout
    done: dict[tuple[int, ...], list[Block]] = defaultdict(list)
    for block, digest in store.receipts(layout):
        done[block.box] += [] if digest is None else [block]
    summary = Summary(stored_plan(store), layout)
    summary.absorb(
        Outcome.note("The step check, stability and invasion rates come when the run ends.")
    )
    series = {spec.name: np.full(spec.shape, np.nan) for spec in summary.series}

    for box in (box for box, blocks in done.items() if blocks):
        reader = BoxReader(store, layout, box, done[box])
        outcomes, own = summary.of_box(reader).results(reader)
        for outcome in outcomes:
            summary.absorb(outcome)
        for spec, values in own:
            series[spec.name][spec.region(box)] = values
    arrays = [*((spec, series[spec.name]) for spec in summary.series), *summary.variables()]
    added: dict[str, Any] = {s.name: (s.dimensions, values, s.attributes) for s, values in arrays}
    return dataset.assign(added).assign_attrs(summary.attributes())
