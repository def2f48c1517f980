"""The numbers behind the symbols, at every point of a sweep."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from ensembles.arrays import Floats, Integers
from ensembles.errors import ExperimentError, located
from ensembles.model.algebra import symbols_in
from ensembles.model.chains import stationary_shares
from ensembles.model.correlation import cholesky_factor
from ensembles.model.equations import Vector
from ensembles.model.laws import STANDARD, Law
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

    `given` holds every swept parameter; `where` words a point for an error message. A
    parameter that each path draws stands at its median.
    """
    values = {system.parameters[name]: np.asarray(value, float) for name, value in given.items()}

    def evaluate(expressions: Vector) -> Floats:
        return NumpyFunction(expressions)({s: values[s] for s in symbols_in(expressions)})

    def check(good: np.ndarray, cause: str, key: str) -> None:
        if not good.all():
            raise ExperimentError(cause + (where(int(np.argmin(good))) if good.ndim else ""), key)

    def median(law: Law) -> Floats:
        if law.rows:
            return np.asarray(np.median(law.rows))
        middle = law.standardised(np.asarray(0.5), np.moveaxis(evaluate(law.arguments), -1, 0))
        known = {s: values[s] for s in symbols_in(law.arguments)} | {STANDARD: middle}
        return NumpyFunction([law.value(STANDARD)])(known)[..., 0]

    with located(source=system.experiment.source):
        for name, definition in system.definitions.items():
            if name not in given:
                value = (
                    median(definition)
                    if isinstance(definition, Law)
                    else evaluate((definition,))[..., 0]
                )
                values[system.parameters[name]] = value
        constants = Constants(size, values)
        check_constants(system, constants, where)
        values |= regime_shares(system, constants, where)
        for name, rate in zip(system.spec.variables, system.mobility, strict=False):
            good = evaluate((rate,))[..., 0] >= 0
            check(good, "a diffusion rate must not be negative", f"space.diffusion.{name}")
        for model in system.models.values():
            if model.correlation:
                is_same = system.by_path.isdisjoint(symbols_in(sum(model.correlation, ())))
                check(
                    np.asarray(is_same),
                    "it cannot depend on a drawn parameter",
                    "noise.correlation",
                )
                entries = evaluate(tuple(entry for row in model.correlation for entry in row))
                varies = entries.ndim > 1
                matrices = entries.reshape(-1, model.sources, model.sources)
                factor = cholesky_factor(matrices, where if varies else lambda _: "")
                for j, row in enumerate(model.mixing):
                    for k, symbol in enumerate(row):
                        values[symbol] = factor[:, j, k] if varies else np.asarray(factor[0, j, k])
    return Constants(size, values)


def check_constants(system: System, constants: Constants, where: Callable[[int], str]) -> None:
    def check(holds: np.ndarray, cause: str, key: str) -> None:
        if not holds.all():
            place = where(int(holds.argmin())) if holds.any() else ""
            raise ExperimentError(cause + place, key)

    finite = [
        (name, np.isfinite(constants.values[system.parameters[name]]))
        for name in system.definitions
    ]
    # A distribution's bad argument is a better cause than the NaN that it gives.
    for name, holds in finite:
        if system.parameters[name] not in system.by_path:
            check(holds, "this is not a finite number", f"parameters.{name}")
    for requirement in system.requirements:
        check(
            constants.evaluate((requirement.holds,))[:, 0] > 0, requirement.cause, requirement.key
        )
    for name, holds in finite:
        check(holds, "this is not a finite number", f"parameters.{name}")


def regime_shares(
    system: System, constants: Constants, where: Callable[[int], str]
) -> dict[sp.Symbol, Floats]:
    values: dict[sp.Symbol, Floats] = {}
    for switch in system.skeleton.switches:
        rates, count = sum(switch.rates, ()), len(switch.values)
        varies = not constants.varying.isdisjoint(symbols_in(rates))
        matrices = constants.evaluate(rates)[: None if varies else 1].reshape(-1, count, count)
        shares = stationary_shares(matrices)
        if (is_open := np.isnan(shares[:, 0])).any() and switch.name not in system.spec.initial:
            raise ExperimentError(
                f"some regimes never lead to one another{where(int(is_open.argmax())) * varies}, "
                f"so there is no one stationary law to start from; give {switch.name} a value in "
                "[initial]",
                f"environment.{switch.name}.rates",
            )
        values |= dict(
            zip(switch.shares, shares.T if varies else map(np.asarray, shares[0]), strict=True)
        )
    return values
