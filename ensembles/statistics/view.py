"""A dataset of results, read by sweep point."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Floats
from ensembles.experiment.choices import Choices
from ensembles.experiment.loading import read_experiment
from ensembles.experiment.schema import Spec
from ensembles.experiment.sweep import Sweep
from ensembles.model.system import System
from ensembles.runner.setup import system_from_text
from ensembles.schemes.choice import COUNTING
from ensembles.store.names import stored_name

if TYPE_CHECKING:
    import xarray as xr


class View(Mapping[str, Floats]):
    """Maps each statistic to its estimates by (point, subject, bound).

    Swept names that have been selected away are no longer part of `sweep`.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        if "experiment" not in dataset.attrs:
            raise ValueError("this needs the dataset of a run")
        self.dataset = dataset
        self._tables = json.loads(dataset.attrs["experiment"])
        swept = (name for name in self._tables["sweep"] if name in dataset.dims)
        self.sweep = Sweep({name: dataset[name].values.tolist() for name in swept})
        # The species come first among the variables, and those before the observables.
        self.variables: list[str] = dataset["species"].values.tolist()
        others = {*self._tables.get("auxiliary", ()), *self._tables.get("environment", ())}
        self.species = [name for name in self.variables if name not in others]
        self.observables: list[str] = list(self._tables["observe"])
        self.subjects: list[str] = dataset["subject"].values.tolist()
        self._names: list[str] = dataset["statistic"].values.tolist()

    @cached_property
    def declared(self) -> frozenset[str]:
        """The names that equations can use."""
        tables = (self._tables.get(name, ()) for name in ("parameters", "sweep", "let"))
        return frozenset(self.variables).union(*tables)

    @cached_property
    def spec(self) -> Spec:
        return read_experiment(self._tables).spec

    @cached_property
    def system(self) -> System:
        return system_from_text(self.dataset.attrs["experiment"])

    @property
    def choices(self) -> Choices:
        return Choices.stored_in(self.dataset.attrs)

    @cached_property
    def watched(self) -> list[str]:
        """The subjects that have a threshold."""
        return [*self.species, *self._named(self.observables)]

    @cached_property
    def in_any(self) -> list[str]:
        """The subjects whose loss counts as that of "any"."""
        return self._named(self.watched) if self._named(self.observables) else self.species

    def _named(self, names: list[str]) -> list[str]:
        table = self._tables["persistence"]["threshold"]
        return [name for name in names if isinstance(table, dict) and name in table]

    def threshold(self, subject: str) -> Floats:
        """By point; NaN for a subject that has none."""
        if "extinction_threshold" in self or subject not in self.watched:
            return self.estimate("extinction_threshold", subject)[:, 0]
        return np.full(self.sweep.size, self.spec.persistence.threshold_of(subject), dtype=float)

    @cached_property
    def thresholds(self) -> Floats:
        """By (point, subject), without the system's own column."""
        return np.column_stack([self.threshold(name) for name in self.subjects[1:]])

    def stored(self, variable: str) -> str:
        """A variable's name in this dataset, where a swept name may have taken its own."""
        return stored_name(variable, self._tables["sweep"])

    @cached_property
    def first_means(self) -> Floats:
        """By (point, variable)."""
        return self.by_point("state_mean")[:, 0].copy()

    @cached_property
    def equilibria(self) -> Floats:
        return self.by_point("equilibrium")

    @cached_property
    def table(self) -> Floats:
        """By (point, statistic, subject, bound)."""
        return self.by_point("summary")

    def __getitem__(self, statistic: str) -> Floats:
        if statistic not in self._names:
            raise KeyError(statistic)
        return self.table[:, self._names.index(statistic)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def estimate(self, statistic: str, subject: str = "") -> Floats:
        """By (point, bound); NaN where there is none."""
        if statistic not in self:
            return np.full((self.sweep.size, 3), np.nan)
        return self[statistic][:, self.subjects.index(subject)]

    @property
    def is_sample(self) -> NDArray[np.bool_]:
        """By point: whether the paths are a random sample, so that estimates have intervals."""
        return np.isfinite(self.estimate("failed_fraction")[:, 2])

    @cached_property
    def is_counted(self) -> NDArray[np.bool_]:
        """By point: whether the events happen to whole individuals."""
        return np.isin(self.by_point("scheme_used"), COUNTING)

    @cached_property
    def moves_at_random(self) -> bool:
        """Whether chance acts after the start, at some point."""
        has_noise = any(own.is_random for own in self.system.models.values())
        return has_noise or bool(self.is_counted.any())

    @cached_property
    def noise_kinds(self) -> NDArray[Any]:
        """By point."""
        if "noise" in self.sweep.names:
            return np.asarray(self.sweep.column("noise"))
        chosen = self.dataset.coords.get("noise") if "noise" in self._tables["sweep"] else None
        return np.full(
            self.sweep.size, next(iter(self.system.models)) if chosen is None else chosen.item()
        )

    def by_point(self, variable: str) -> NDArray[Any]:
        """A whole variable, with the sweep flattened into its first axis."""
        array = self.dataset[self.stored(variable)].transpose(*self.sweep.names, ...)
        values = array.values.reshape(self.sweep.size, *array.shape[len(self.sweep.names) :])
        return values.astype(object) if values.dtype.kind in "TU" else values

    def at(self, point: int) -> xr.Dataset:
        """The dataset at one point."""
        indices = np.unravel_index(point, self.sweep.shape) if self.sweep.names else ()
        chosen = dict(zip(self.sweep.names, map(int, indices), strict=True))
        return self.dataset.isel(chosen) if chosen else self.dataset

    def listed(self, attribute: str) -> list[str]:
        """An attribute that holds a JSON list of sentences."""
        return list(json.loads(self.dataset.attrs.get(attribute, "[]")))

    def how_many(self, flagged: NDArray[np.bool_] | np.bool_, worst: int) -> str:
        """Words for where something happens: " at 3 of 26 points (worst: sigma = 0.3)"."""
        if self.sweep.size == 1 or flagged.sum() == 1:
            return self.sweep.where(worst)
        some = "all" if flagged.sum() == self.sweep.size else f"{flagged.sum():,} of"
        return f" at {some} {self.sweep.size:,} points (worst: {self.sweep.label(worst)})"
