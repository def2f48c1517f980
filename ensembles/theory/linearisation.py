"""The drift and the noise to first order about given states."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Flags, Floats, Integers
from ensembles.model.algebra import is_identically_zero, jacobian, symbols_in
from ensembles.model.constants import Constants
from ensembles.model.equations import Model, Vector
from ensembles.model.numeric import NumpyFunction


@dataclass(frozen=True)
class Linearisation:
    """du = drift u dt + Σₖ (offsets[k] + slopes[k] u) dWₖ, for each of a stack of states.

    The Wₖ are the model's own, with the Cholesky factor `mixing`. NaN marks a state at which
    the equations have no derivative.
    """

    drift: Floats
    offsets: Floats
    slopes: Floats
    mixing: Floats
    states: Floats
    is_map: bool
    # On a level set, u holds only the `free` variables. All follow from them, by `moves`.
    free: tuple[int, ...] | None = None
    moves: Floats | None = None

    def take(self, rows: Integers | Flags | slice) -> "Linearisation":
        parts = (self.drift, self.offsets, self.slopes, self.mixing, self.states)
        drift, offsets, slopes, mixing, states = (part[rows] for part in parts)
        moves = None if self.moves is None else self.moves[rows]
        return Linearisation(drift, offsets, slopes, mixing, states, self.is_map, self.free, moves)

    def of_free(self, values: Floats) -> Floats:
        """Along the last axis, the entries of the variables that u holds."""
        return values if self.free is None else values[..., self.free]

    def of_all(self, moments: Floats) -> Floats:
        """Second moments of u, as those of all the variables."""
        return moments if self.moves is None else self.moves @ moments @ self.moves.mT

    def among(self, species: Flags) -> "Linearisation":
        """The part that concerns only some of the species."""
        drift, slopes = (part[..., species, :][..., species] for part in (self.drift, self.slopes))
        offsets, states = self.offsets[..., species], self.of_free(self.states)[..., species]
        return Linearisation(drift, offsets, slopes, self.mixing, states, self.is_map)

    @property
    def independent_slopes(self) -> Floats:
        """The matrices Bₖ for independent Wiener processes."""
        return np.asarray(np.einsum("pjk,pjab->pkab", self.mixing, self.slopes))

    @property
    def noise_vanishes(self) -> Flags:
        rounding = 1e-9 * np.einsum(
            "pkab,pb->pka", abs(np.nan_to_num(self.slopes)), abs(self.of_free(self.states))
        )
        return np.asarray((abs(self.offsets) <= rounding).all(axis=(1, 2)))

    @property
    def has_mean_square_rate(self) -> Flags:
        smooth = np.isfinite(self.drift.sum(axis=(1, 2)) + self.slopes.sum(axis=(1, 2, 3)))
        return np.asarray(smooth & self.noise_vanishes)


def linearise(model: Model, constants: Constants, states: Floats) -> Linearisation:
    """The Itô equation about `states[point]`; on the level set, if the noise stays on it."""
    size, (m, n) = len(states), (model.sources, len(model.state))
    noise = model.noise_entries
    mixing = np.tile(np.eye(m), (size, 1, 1))
    for j, row in enumerate(model.mixing):
        mixing[:, j, : j + 1] = constants.evaluate(row)
    whole = Linearisation(
        drift=jacobians(model.ito_drift, model, constants, states),
        offsets=at_states(noise, model, constants, states).reshape(size, m, n),
        slopes=jacobians(noise, model, constants, states).reshape(size, m, n, n),
        mixing=mixing,
        states=states,
        is_map=model.is_map,
    )
    if not (model.totals and size and noise_conserves(model)):
        return whole
    free, moves = _tangents(jacobians(model.totals, model, constants, states))
    drift, slopes = (whole.drift @ moves)[:, free], (whole.slopes @ moves[:, None])[:, :, free]
    return Linearisation(
        drift, whole.offsets[..., free], slopes, mixing, states, model.is_map, tuple(free), moves
    )


@lru_cache(maxsize=64)
def noise_conserves(model: Model) -> bool:
    return all(is_identically_zero(g) for total in model.totals for g in model.noise_on(total))


def drift_matrices(model: Model, constants: Constants, states: Floats) -> Floats:
    """The Jacobian of the drift as written, less the neutral directions of conserved totals."""
    matrices = jacobians(model.drift, model, constants, states)
    if not model.totals:
        return matrices
    free, moves = _tangents(jacobians(model.totals, model, constants, states))
    return np.asarray((matrices @ moves)[:, free])


def _tangents(weights: Floats) -> tuple[list[int], Floats]:
    """For `weights[point, total, variable]`: the variables that stay free on the level set, and
    by (point, variable, free one) how all variables move with those.
    """
    from scipy.linalg import qr  # Slow to import.

    points, totals, count = weights.shape
    pattern = np.where(np.isfinite(weights), weights, 0)
    pivots = qr(
        (pattern / (abs(pattern).max(axis=2, keepdims=True) + 1e-300)).sum(axis=0), pivoting=True
    )[2]
    bound, free = sorted(pivots[:totals]), sorted(map(int, pivots[totals:]))
    moves = np.tile(np.eye(count)[:, free], (points, 1, 1))
    moves[:, bound] = -np.linalg.pinv(pattern[:, :, bound]) @ pattern[:, :, free]
    return free, moves


def jacobians(vector: Vector, model: Model, constants: Constants, states: Floats) -> Floats:
    """The derivatives of a vector of expressions, with shape (points, entries, species)."""
    places, entries = _sparse_jacobian(vector, model.state)
    result = np.zeros((len(states), len(vector) * len(model.state)))
    result[:, places] = at_states(entries, model, constants, states)
    return result.reshape(len(states), len(vector), len(model.state))


def at_states(entries: Vector, model: Model, constants: Constants, states: Floats) -> Floats:
    """Expressions at each state. A 0/0 is its limit, if that is the same from two directions."""
    function, used = numpy_function(entries)
    known = {s: v for s, v in constants.values.items() if s in used}

    def at(x: Floats) -> Floats:
        return function(known | dict(zip(model.state, x.T, strict=True)))

    values = at(states)
    if not np.isfinite(values).all():
        slant = np.linspace(3, 0.2, states.shape[1])
        first, second = at(states + 1e-60), at(states + 1e-70 * slant)
        with np.errstate(invalid="ignore"):
            agree = abs(first - second) <= 1e-6 * abs(first) + 1e-12
        limit = np.where(agree, np.where(abs(first) < 1e-12, 0, first), np.nan)
        values = np.where(np.isfinite(values), values, limit)
    return values


@lru_cache(maxsize=256)
def numpy_function(entries: Vector) -> tuple[NumpyFunction, frozenset[sp.Symbol]]:
    """With the symbols that it needs."""
    return NumpyFunction(entries), symbols_in(entries)


@lru_cache(maxsize=256)
def _sparse_jacobian(vector: Vector, state: tuple[sp.Symbol, ...]) -> tuple[list[int], Vector]:
    """The flat positions of the derivatives that are not zero, and those derivatives."""
    n = len(state)
    found = {
        i * n + j: entry
        for i, expression in enumerate(vector)
        if expression != 0
        for j, entry in enumerate(jacobian([expression], state)[0])
        if entry != 0
    }
    return list(found), tuple(found.values())


def eigenvalues(matrices: Floats) -> np.ndarray:
    """The eigenvalues of each matrix of a stack; NaN for one that is not finite."""
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    result = np.full(matrices.shape[:-1], np.nan, dtype=complex)
    result[finite] = np.linalg.eigvals(matrices[finite])
    return result


def growth_rates(values: np.ndarray, is_map: bool) -> Floats:
    """The exponential rate of each eigenvalue's mode."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(abs(values)) if is_map else values.real)


def kinds(values: np.ndarray, is_map: bool) -> np.ndarray:
    """sink, source, saddle, non-hyperbolic or singular, for each set of eigenvalues."""
    rates = growth_rates(values, is_map)
    margin = 1e-11 * abs(values).max(axis=-1, keepdims=True)
    falling, rising = rates < -margin, rates > margin
    cases = {
        "singular": np.isnan(rates).any(axis=-1),
        "sink": falling.all(axis=-1),
        "source": rising.all(axis=-1),
        "saddle": (falling | rising).all(axis=-1),
    }
    return np.select(list(cases.values()), list(cases), "non-hyperbolic")
