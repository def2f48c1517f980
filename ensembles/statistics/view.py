"""A dataset of results, read by sweep point."""

import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ensembles.arrays import Floats
from ensembles.experiment.loading import read_experiment
from ensembles.experiment.schema import Spec
from ensembles.experiment.sweep import Sweep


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
        self.species: list[str] = dataset["species"].values.tolist()
        self.subjects: list[str] = dataset["subject"].values.tolist()
        self._names: list[str] = dataset["statistic"].values.tolist()

    @cached_property
    def spec(self) -> Spec:
        return read_experiment(self._tables).spec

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

    def by_point(self, variable: str) -> NDArray[Any]:
        """A whole variable, with the sweep flattened into its first axis."""
        array = self.dataset[variable].transpose(*self.sweep.names, ...)
        values = array.values.reshape(self.sweep.size, *array.shape[len(self.sweep.names) :])
        return values.astype(object) if values.dtype.kind in "TU" else values

    def at(self, point: int) -> xr.Dataset:
        """The dataset at one point."""
        indices = np.unravel_index(point, self.sweep.shape) if self.sweep.names else ()
        return self.dataset.isel(dict(zip(self.sweep.names, indices, strict=True)))

    def listed(self, attribute: str) -> list[str]:
        """An attribute that holds a JSON list of sentences."""
        return list(json.loads(self.dataset.attrs.get(attribute, "[]")))

    def how_many(self, flagged: NDArray[np.bool_] | np.bool_, worst: int) -> str:
        """Words for where something happens: " at 3 of 26 points (worst: sigma = 0.3)"."""
        if self.sweep.size == 1 or flagged.sum() == 1:
            return self.sweep.where(worst)
        return (
            f" at {flagged.sum():,} of {self.sweep.size:,} points (worst: "
            f"{self.sweep.label(worst)})"
        )
