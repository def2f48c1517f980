"""Newton's method for many equilibria at once.

A start fixes which species are absent: its zeros stay zero, and the rest stay positive. Auxiliary
variables go where they will. Steps are relative and equations are rescaled, so units do not matter.
"""

from functools import lru_cache

import numpy as np

from ensembles.arrays import Flags, Floats, Integers
from ensembles.model.algebra import bulk_of, divide_out, jacobian, symbols_in
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.numeric import NumpyFunction, Values

_ITERATIONS = 80
_TOLERANCE = 1e-9
_NEGLIGIBLE, _ROUNDING = 1e-10, 1e-13


class Balance:
    """The equations of an equilibrium, with a species' own density divided out where it can be."""

    def __init__(self, model: Model) -> None:
        self.state, self.is_signed = model.state, ~model.is_population
        changes = [model.change(i) for i in range(len(model.state))]
        reduced = [
            divide_out(change, v.symbol) if v.is_population else None
            for change, v in zip(changes, model.variables, strict=True)
        ]
        self.factored = np.array([equation is not None for equation in reduced])
        own = (c if r is None else r for c, r in zip(changes, reduced, strict=True))
        self.equations = (*own, *model.totals)
        slopes = [entry for row in jacobian(self.equations, model.state) for entry in row]
        self._shape = len(self.equations), len(self.state)
        self.is_linear = symbols_in(slopes).isdisjoint(model.state)
        self.parameters = sorted(symbols_in(self.equations) - set(model.state), key=str)
        self._function = NumpyFunction([*self.equations, *slopes])
        self._bulk = None if self.is_linear else NumpyFunction(map(bulk_of, self.equations))

    def _values(self, constants: Constants, points: Integers, x: Floats) -> Values:
        values = {s: constants.values[s] for s in self.parameters}
        values = {s: v[points] if v.ndim else v for s, v in values.items()}
        return values | dict(zip(self.state, x.T, strict=True))

    def is_present(self, x: Floats) -> Flags:
        """The variables that a state's face leaves free."""
        return np.asarray((x > 0) | self.is_signed)

    def applies(self, present: Flags) -> Flags:
        """The equations that must hold where these variables are present."""
        totals = np.ones((*present.shape[:-1], len(self.equations) - len(self.state)), dtype=bool)
        return np.concatenate([present | ~self.factored, totals], axis=-1)

    def is_negligible(self, constants: Constants, points: Integers, x: Floats) -> Flags:
        """By (root, variable): whether rounding cannot tell it from zero."""
        influence = self._influence(constants, points, x)
        if (is_flat := (influence == 0) & (x > 0)).any():
            # A slope can round to nothing, too; one that is zero by rights is not so further out.
            further = self._influence(constants, points, np.where(is_flat, 1024 * x, x))
            influence = np.where(is_flat, further, influence)
        return np.asarray(
            (influence > 0) & (influence < np.where(self.is_signed, _ROUNDING, _NEGLIGIBLE))
        )

    def _influence(self, constants: Constants, points: Integers, x: Floats) -> Floats:
        (m, n), values = self._shape, self._values(constants, points, x)
        with np.errstate(all="ignore"):
            effects = abs(self._function(values)[:, m:].reshape(-1, m, n) * x[:, None, :])
            effects = np.where(self.applies(x > 0)[:, :, None], np.nan_to_num(effects), 0)
            bulk = self._bulk(values) if self._bulk else effects.sum(axis=2)
            return np.asarray(np.nan_to_num(effects / bulk[:, :, None]).max(axis=1))

    def scaled(
        self, constants: Constants, points: Integers, x: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The residuals, their slopes for a change of one unit, and those units.

        Each equation is scaled to size 1. A species' unit is its own value.
        """
        (m, n), result = self._shape, self._function(self._values(constants, points, x))
        present = self.is_present(x)
        applies = self.applies(present)
        with np.errstate(all="ignore"):
            residual = np.where(applies, result[:, :m], 0)
            slopes = result[:, m:].reshape(-1, m, n)
            slopes = np.where(applies[:, :, None] & present[:, None, :], slopes, 0)
            units = (
                np.where(self.is_signed, _telling_change(slopes, residual, x), x)
                if self.is_signed.any()
                else x
            )
            slopes = slopes * units[:, None, :]
            size = np.einsum("rij->ri", abs(slopes)) + abs(residual) + 1e-300
            return residual / size, slopes / size[:, :, None], units


def _telling_change(slopes: Floats, residual: Floats, x: Floats) -> Floats:
    """The least change in each variable that would match all else in some equation."""
    sizes = abs(slopes * x[:, None, :]).sum(axis=2) + abs(residual)
    changes = sizes[:, :, None] / abs(slopes)
    least = np.where(changes > 0, changes, np.inf).min(axis=1)
    return np.where(np.isfinite(least), least, np.where(x != 0, abs(x), 1))


@lru_cache(maxsize=64)
def balance_of(model: Model) -> Balance:
    return Balance(model)


def polish(balance: Balance, constants: Constants, points: Integers, starts: Floats) -> Floats:
    """The equilibrium that each start leads to at its sweep point, or NaN."""
    x = starts.copy()
    found = np.zeros(len(x), dtype=bool)
    active = np.flatnonzero(np.isfinite(x).all(axis=1))
    sinking = np.zeros(len(x), dtype=int)
    for _ in range(_ITERATIONS):
        if not len(active):
            break
        residual, slopes, units = balance.scaled(constants, points[active], x[active])
        usable = np.isfinite(residual.sum(axis=1) + slopes.sum(axis=(1, 2)))
        active, residual, slopes = active[usable], residual[usable], slopes[usable]
        step = _least_step(slopes, residual)
        x[active] = _stepped(balance, x[active], step, units[usable])
        size = abs(step).max(axis=1)
        solved = (abs(residual).max(axis=1) < _TOLERANCE) & (size < 1e-7)
        found[active[solved]] = True
        # A species that keeps being pushed below zero is after a root that is negative.
        sinking[active] += ((step < -0.9) & ~balance.is_signed).any(axis=1)
        active = active[~solved & (size > 1e-13) & (sinking[active] < 24)]
    negligible = balance.is_negligible(constants, points[found], x[found])
    x[found] = np.where(negligible, 0, x[found])
    # With a species that is as good as absent, a root is a boundary one seen from inside.
    found[found] = ~(negligible & ~balance.is_signed).any(axis=1)
    return np.where(found[:, None], x, np.nan)


def _stepped(balance: Balance, x: Floats, step: Floats, units: Floats) -> Floats:
    moved = x + np.clip(step, -10, 10) * units
    # A root at zero would otherwise be neared for ever, and never reached.
    moved = np.where(abs(moved) < _NEGLIGIBLE * units, 0, moved)
    return np.where(balance.is_signed, moved, x * np.clip(1 + step, 0.1, 10))


def _least_step(slopes: Floats, residual: Floats) -> Floats:
    """The shortest Newton step, which exists on a line of equilibria too."""
    normal = slopes.mT @ slopes
    diagonal = np.einsum("rii->ri", normal)
    diagonal += 1e-14 * diagonal + 1e-300
    gradient = np.einsum("rij,ri->rj", slopes, residual)
    return -np.linalg.solve(normal, gradient[..., None])[..., 0]


def dimensions(balance: Balance, constants: Constants, points: Integers, x: Floats) -> Integers:
    """0 for an isolated equilibrium, 1 for one on a line of them, and so on."""
    _, slopes, units = balance.scaled(constants, points, x)
    present = balance.is_present(x)
    products = np.nan_to_num(slopes).mT @ np.nan_to_num(slopes)
    squared_volumes = np.linalg.det(products + np.eye(x.shape[1]) * ~present[:, None, :])
    result = np.zeros(len(x), dtype=np.int64)
    for row in np.flatnonzero(squared_volumes < 1e-12):
        free = present[row]
        _, sizes, directions = np.linalg.svd(np.nan_to_num(slopes[row])[:, free])
        flat = directions[sizes < 1e-8]
        # A fold is singular too, but a step along its flat direction does not stay put.
        moved = np.tile(x[row], (len(flat), 1))
        moved[:, free] += 0.05 * flat * units[row, free]
        landed = polish(balance, constants, np.full(len(flat), points[row]), moved)
        result[row] = (abs(landed - x[row]) > 0.01 * units[row]).any(axis=1).sum()
    return result
