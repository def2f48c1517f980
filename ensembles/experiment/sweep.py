"""The grid of a sweep."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.errors import ExperimentError, gathered, raise_together
from ensembles.experiment import fields, limits, schema
from ensembles.experiment.validation import validate

# The names that change how paths are computed; every other swept name is a parameter.
SETTINGS: dict[str, Callable[[object], Any]] = {
    "scheme": schema.scheme_name,
    "dt": fields.positive,
    "noise": schema.noise_kind,
}


@dataclass(frozen=True)
class Sweep:
    """A full grid. Points are numbered in C order; no sweep is one point of shape ()."""

    axes: Mapping[str, list[Any]]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.axes)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The swept names that are parameters."""
        return tuple(name for name in self.axes if name not in SETTINGS)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.axes.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def column(self, name: str) -> NDArray[Any]:
        """The value of one swept name at every point."""
        axis = self.names.index(name)
        repeated = np.repeat(self.axes[name], math.prod(self.shape[axis + 1 :]))
        return np.tile(repeated, math.prod(self.shape[:axis]))

    def without(self, name: str) -> "Sweep":
        return Sweep({other: values for other, values in self.axes.items() if other != name})

    def along(self, name: str) -> tuple[list[Any], NDArray[np.int64]]:
        """A name's values, rising if numbers; and their points, by point of the other names."""
        values = self.axes[name]
        order = np.arange(len(values)) if isinstance(values[0], str) else np.argsort(values)
        grid = np.moveaxis(np.arange(self.size).reshape(self.shape), self.names.index(name), -1)
        return [values[i] for i in order], grid.reshape(-1, len(values))[:, order]

    def point(self, number: int) -> dict[str, Any]:
        """The swept values at one point."""
        indices = np.unravel_index(number, self.shape) if self.axes else ()
        return {name: self.axes[name][i] for name, i in zip(self.axes, indices, strict=True)}

    def label(self, number: int) -> str:
        """One point in words, such as "sigma = 0.2, scheme = milstein"."""
        return ", ".join(f"{name} = {word(value)}" for name, value in self.point(number).items())

    def where(self, number: int) -> str:
        """The words that place a message at one point: " at sigma = 0.2", or nothing."""
        return f" at {self.label(number)}" if self.axes else ""


def word(value: float | str) -> str:
    """A swept value. A number that was typed keeps all its digits, and any other six."""
    if isinstance(value, str):
        return value
    is_long = float(f"{value:g}") != float(f"{value:.11g}") == value
    return f"{value:.11g}" if is_long else f"{value:g}"


def write_out(table: object) -> dict[str, list[Any]]:
    """The [sweep] table with each range as a checked list of values."""
    if not isinstance(table, dict):
        raise ExperimentError("expected a table", "sweep")
    if len(table) > limits.SWEPT_NAMES:
        raise ExperimentError(f"over the limit of {limits.SWEPT_NAMES} swept names", "sweep")
    axes: dict[str, list[Any] | schema.Range] = {}
    errors: list[ExperimentError] = []
    for name, axis in table.items():
        with gathered(errors):
            if isinstance(axis, dict):
                axes[name] = validate(schema.Range, axis, "sweep", name)
            else:
                axes[name] = axis if isinstance(axis, list) else [axis]
    size = math.prod(len(axis) if isinstance(axis, list) else axis.points for axis in axes.values())
    if size > limits.SWEEP_POINTS:
        cause = f"{size:,} points are over the limit of {limits.SWEEP_POINTS:,}"
        raise_together([*errors, ExperimentError(cause, "sweep")])
    written = {}
    for name, axis in axes.items():
        with gathered(errors):
            written[name] = _values(name, axis)
    raise_together(errors)
    return written


def _values(name: str, axis: list[Any] | schema.Range) -> list[Any]:
    check, values = SETTINGS.get(name, fields.number), []
    for index, value in enumerate(axis if isinstance(axis, list) else _spaced(axis)):
        try:
            values.append(check(value))
        except ValueError as error:
            path = ("sweep", name, index) if isinstance(axis, list) else ()
            raise ExperimentError(str(error), f"sweep.{name}").at(*path) from None
    if not values:
        raise ExperimentError("the list is empty", f"sweep.{name}")
    if len(set(values)) < len(values):
        raise ExperimentError("a value appears twice", f"sweep.{name}")
    return values


def _spaced(axis: schema.Range) -> list[float]:
    # Decimal arithmetic makes the labels the numbers one would type: 0.075, not 0.07499999….
    start, stop = Decimal(repr(axis.start)), Decimal(repr(axis.to))
    if axis.log:
        start, stop = start.ln(), stop.ln()
    values = [start + (stop - start) * i / max(axis.points - 1, 1) for i in range(axis.points)]
    return [float(value.exp() if axis.log else value) for value in values]
