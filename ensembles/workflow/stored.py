"""Find a store, and the experiment that it was made from."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment.choices import Choices
from ensembles.experiment.loading import Experiment, read_experiment
from ensembles.runner.plan import Plan, make_plan
from ensembles.store.chunks import ArraySpec, DamageError
from ensembles.store.files import LocalFiles, files_at
from ensembles.store.metadata import Root
from ensembles.store.store import STORE, Store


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
