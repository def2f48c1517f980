"""Newton's method for many non-negative equilibria at once.

A start fixes which species are absent: its zeros stay zero, and the rest stay positive.
Steps are relative and equations are rescaled, so the units of the species do not matter.
"""

from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Flags, Floats, Integers
from ensembles.model.algebra import divide_out, jacobian, symbols_in
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.functions import Abs
from ensembles.model.numeric import NumpyFunction, Values

_ITERATIONS = 80
_TOLERANCE = 1e-9
_NEGLIGIBLE = 1e-10


class Balance:
    """The equations of an equilibrium, with a species' own density divided out where it can be."""

    def __init__(self, model: Model) -> None:
        self.state = model.state
        pairs = list(zip(model.drift, model.state, strict=True))
        changes = [f - x if model.is_map else f for f, x in pairs]
        reduced = [divide_out(change, x) for change, x in zip(changes, model.state, strict=True)]
        self.factored = np.array([equation is not None for equation in reduced])
        self.equations = tuple(c if r is None else r for c, r in zip(changes, reduced, strict=True))
        slopes = [entry for row in jacobian(self.equations, model.state) for entry in row]
        self.is_linear = symbols_in(slopes).isdisjoint(model.state)
        self.parameters = sorted(symbols_in(self.equations) - set(model.state), key=str)
        self._function = NumpyFunction([*self.equations, *slopes])
        self._bulk = None if self.is_linear else NumpyFunction(map(_bulk, self.equations))

    def _values(self, constants: Constants, points: Integers, x: Floats) -> Values:
        values = {s: constants.values[s] for s in self.parameters}
        values = {s: v[points] if v.ndim else v for s, v in values.items()}
        return values | dict(zip(self.state, x.T, strict=True))

    def is_phantom(self, constants: Constants, points: Integers, x: Floats) -> Flags:
        """Whether rounding cannot tell some species of a root from zero.

        Such a root is a boundary equilibrium seen from inside; it is found on its own face.
        """
        n, values = len(self.state), self._values(constants, points, x)
        with np.errstate(all="ignore"):
            effects = abs(self._function(values)[:, n:].reshape(-1, n, n) * x[:, None, :])
            effects = np.where(((x > 0) | ~self.factored)[:, :, None], np.nan_to_num(effects), 0)
            bulk = self._bulk(values) if self._bulk else effects.sum(axis=2)
            influence = np.nan_to_num(effects / bulk[:, :, None]).max(axis=1)
        return np.asarray(((influence > 0) & (influence < _NEGLIGIBLE)).any(axis=1))

    def scaled(self, constants: Constants, points: Integers, x: Floats) -> tuple[Floats, Floats]:
        """The residuals and their slopes in ln x, each equation scaled to unit size."""
        n, result = len(self.state), self._function(self._values(constants, points, x))
        present = x > 0
        applies = present | ~self.factored
        with np.errstate(all="ignore"):
            residual = np.where(applies, result[:, :n], 0)
            slopes = result[:, n:].reshape(-1, n, n) * x[:, None, :]
            slopes = np.where(applies[:, :, None] & present[:, None, :], slopes, 0)
            size = np.einsum("rij->ri", abs(slopes)) + abs(residual) + 1e-300
            return residual / size, slopes / size[:, :, None]


def _bulk(expression: sp.Expr) -> sp.Expr:
    """The size that an expression would have if nothing in it cancelled."""
    if expression.is_Add or expression.is_Mul:
        return expression.func(*map(_bulk, expression.args))
    return Abs(expression)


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
        residual, slopes = balance.scaled(constants, points[active], x[active])
        usable = np.isfinite(residual.sum(axis=1) + slopes.sum(axis=(1, 2)))
        active, residual, slopes = active[usable], residual[usable], slopes[usable]
        step = _least_step(slopes, residual)
        x[active] *= np.clip(1 + step, 0.1, 10)
        size = abs(step).max(axis=1)
        solved = (abs(residual).max(axis=1) < _TOLERANCE) & (size < 1e-7)
        found[active[solved]] = True
        # A species that keeps being pushed below zero is after a root that is negative.
        sinking[active] += (step < -0.9).any(axis=1)
        active = active[~solved & (size > 1e-13) & (sinking[active] < 24)]
    found[found] = ~balance.is_phantom(constants, points[found], x[found])
    return np.where(found[:, None], x, np.nan)


def _least_step(slopes: Floats, residual: Floats) -> Floats:
    """The shortest Newton step, which exists on a line of equilibria too."""
    normal = slopes.mT @ slopes
    diagonal = np.einsum("rii->ri", normal)
    diagonal += 1e-14 * diagonal + 1e-300
    gradient = np.einsum("rij,ri->rj", slopes, residual)
    return -np.linalg.solve(normal, gradient[..., None])[..., 0]


def dimensions(balance: Balance, constants: Constants, points: Integers, x: Floats) -> Integers:
    """0 for an isolated equilibrium, 1 for one on a line of them, and so on."""
    _, slopes = balance.scaled(constants, points, x)
    square = np.nan_to_num(slopes) + np.eye(x.shape[1]) * (x == 0)[:, None, :]
    result = np.zeros(len(x), dtype=np.int64)
    for row in np.flatnonzero(abs(np.linalg.det(square)) < 1e-7):
        present = x[row] > 0
        _, sizes, directions = np.linalg.svd(np.nan_to_num(slopes[row])[:, present])
        flat = directions[sizes < 1e-8]
        # A fold is singular too, but a step along its flat direction does not stay put.
        moved = np.tile(x[row], (len(flat), 1))
        moved[:, present] *= 1 + 0.05 * flat
        landed = polish(balance, constants, np.full(len(flat), points[row]), moved)
        result[row] = (abs(landed - x[row]) > 0.01 * x[row]).any(axis=1).sum()
    return result
