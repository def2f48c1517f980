"""Open a store as a dataset, finished or not."""

from collections import defaultdict
from typing import Any

import numpy as np
import xarray as xr

from ensembles.errors import ExperimentError
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.view import View
from ensembles.store.chunks import DamageError
from ensembles.store.layout import Block
from ensembles.store.metadata import Root
from ensembles.store.plain_labels import LABELS, TEXT
from ensembles.store.store import Store
from ensembles.workflow.box_reader import BoxReader
from ensembles.workflow.direct import read_directly
from ensembles.workflow.stored import stored_plan
from ensembles.workflow.summarising import Summary


def open_view(store: Store) -> View:
    """For our own reading."""
    root = _whole_root(store)
    return View(
        read_directly(store, root) if root.is_complete else open_dataset(store, chunked=False)
    )


def _whole_root(store: Store) -> Root:
    root = store.existing_root()
    if not root.arrays:
        cause = "the run is partial: it stopped while the store was being laid out; run it again"
        raise ExperimentError(cause, source=store.files.location)
    if root.is_complete and (missing := store.missing_chunks(root)):
        raise DamageError(store.files.address(f"{store.name}/{min(missing)}"))
    return root


def open_dataset(store: Store, *, chunked: bool = True) -> xr.Dataset:
    """Lazily. An unfinished run gets its statistics from the blocks that are done."""
    root = _whole_root(store)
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
