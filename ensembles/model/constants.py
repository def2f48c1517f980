"""The numbers behind the symbols, at every point of a sweep."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ensembles.arrays import Floats, Integers
from ensembles.errors import ExperimentError, located
from ensembles.model.algebra import symbols_in
from ensembles.model.correlation import cholesky_factor
from ensembles.model.equations import Vector
from ensembles.model.numeric import NumpyFunction
from ensembles.model.system import System


@dataclass(frozen=True)
class Constants:
    """A value for each symbol at `size` points: of shape () where all share it, else (size,)."""

    size: int
    values: Mapping[sp.Symbol, Floats]

    @property
    def varying(self) -> frozenset[sp.Symbol]:
        return frozenset(symbol for symbol, value in self.values.items() if value.ndim)

    def take(self, points: Integers) -> "Constants":
        """The given points, in that order."""
        return Constants(
            len(points), {s: v[points] if v.ndim else v for s, v in self.values.items()}
        )

    def repeated(self, count: int) -> "Constants":
        """Each point so many times in a row, as for its paths or its cells."""
        values = {s: np.repeat(v, count) if v.ndim else v for s, v in self.values.items()}
        return Constants(self.size * count, values)

    def at(self, point: int) -> dict[sp.Symbol, float]:
        """The numbers of one point."""
        return {s: float(v[point] if v.ndim else v) for s, v in self.values.items()}

    def adding(self, values: Mapping[sp.Symbol, ArrayLike]) -> "Constants":
        """These constants with more, or with some replaced."""
        added = {symbol: np.asarray(value, dtype=float) for symbol, value in values.items()}
        return Constants(self.size, {**self.values, **added})

    def evaluate(self, expressions: Vector) -> Floats:
        """Expressions of the constants alone, with shape (size, expressions)."""
        used = {symbol: self.values[symbol] for symbol in symbols_in(expressions)}
        return np.broadcast_to(NumpyFunction(expressions)(used), (self.size, len(expressions)))


def sweep_constants(system: System) -> Constants:
    """Parameters and correlation factors over the experiment's own sweep."""
    sweep = system.experiment.sweep
    columns = {name: sweep.column(name) for name in sweep.parameters}
    return constants_for(system, columns, sweep.size, sweep.where)


def constants_for(
    system: System, given: Mapping[str, ArrayLike], size: int, where: Callable[[int], str]
) -> Constants:
    """Constants with the `given` parameters replacing the file's; derived ones follow them.

    `given` holds every swept parameter; `where` words a point for an error message.
    """
    values = {system.parameters[name]: np.asarray(value, float) for name, value in given.items()}

    def evaluate(expressions: Vector) -> Floats:
        return NumpyFunction(expressions)({s: values[s] for s in symbols_in(expressions)})

    def check(good: np.ndarray, cause: str, key: str) -> None:
        if not good.all():
            raise ExperimentError(cause + (where(int(np.argmin(good))) if good.ndim else ""), key)

    with located(source=system.experiment.source):
        for name, definition in system.definitions.items():
            if name not in given:
                value = values[system.parameters[name]] = evaluate((definition,))[..., 0]
                check(np.isfinite(value), "this is not a finite number", f"parameters.{name}")
        for name, rate in zip(system.spec.variables, system.mobility, strict=False):
            good = evaluate((rate,))[..., 0] >= 0
            check(good, "a diffusion rate must not be negative", f"space.diffusion.{name}")
        for model in system.models.values():
            if model.correlation:
                entries = evaluate(tuple(entry for row in model.correlation for entry in row))
                varies = entries.ndim > 1
                matrices = entries.reshape(-1, model.sources, model.sources)
                factor = cholesky_factor(matrices, where if varies else lambda _: "")
                for j, row in enumerate(model.mixing):
                    for k, symbol in enumerate(row):
                        values[symbol] = factor[:, j, k] if varies else np.asarray(factor[0, j, k])
    return Constants(size, values)
