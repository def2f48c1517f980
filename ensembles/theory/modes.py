"""The cosine modes of a box with no-flux walls, and a uniform state's stability in each."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment.schema import Space
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.system import System
from ensembles.theory.linearisation import Linearisation, linearise
from ensembles.theory.mean_square import leading_rate

_FIRST_SAMPLES, _LATER_SAMPLES = 96, 9
_CELLS_A_WAVE = 4


def cell_centres(space: Space) -> list[Floats]:
    """The coordinates along each axis."""
    axes = zip(space.size, space.cells, strict=True)
    return [(np.arange(cells) + 0.5) * size / cells for size, cells in axes]


def grid_decay(space: Space) -> Floats:
    """How fast unit diffusion damps each mode under the grid's 3-point Laplacian."""
    rates = [
        (2 * cells / size * np.sin(np.pi * np.arange(cells) / (2 * cells))) ** 2
        for size, cells in zip(space.size, space.cells, strict=True)
    ]
    return np.asarray(functools.reduce(np.add.outer, rates))


def mode_rates(jacobian: Floats, mobility: Floats, space: Space) -> Floats:
    """The growth rate of cos(jπs₁/L₁) cos(kπs₂/L₂) in the PDE, for each mode of the grid."""
    squares, back = np.unique(_squared_wavenumbers(space), return_inverse=True)
    parts = np.array_split(squares, 1 + len(squares) * jacobian.size // 2**22)
    rates = [
        leading_rate(jacobian - part[:, None, None] * np.diag(mobility), False) for part in parts
    ]
    return np.asarray(np.concatenate(rates)[back].reshape(space.cells))


def cells_for_patterns(jacobian: Floats, mobility: Floats, space: Space) -> list[int] | None:
    """Enough cells for a stable state's fastest growing pattern, if the grid has too few."""
    if not (mobility.any() and leading_rate(jacobian, False) < 1e-12 * abs(jacobian.trace())):
        return None
    pace, longest = abs(np.linalg.eigvals(jacobian)).max(), (np.pi / max(space.size)) ** 2
    squares = np.geomspace(longest, longest + 1e3 * pace / mobility[mobility > 0].min(), 2000)
    rates = leading_rate(jacobian - squares[:, None, None] * np.diag(mobility), False)
    if rates.max() <= 1e-9 * pace or rates[-1] > 0:
        return None
    needed = _CELLS_A_WAVE * np.sqrt(squares[rates.argmax()]) / (2 * np.pi) * np.array(space.size)
    halvings = int(np.ceil(np.log2(needed / space.cells).max()))
    return [count << halvings for count in space.cells] if halvings > 0 else None


def in_the_worst_mode(
    measure: Callable[[Linearisation], Floats],
    system: System,
    model: Model,
    constants: Constants,
    states: Floats,
) -> Floats:
    """A mean-square rate at each state, NaN for none. Noise shakes all cells alike, so each mode
    has a linear equation of its own.
    """
    linear, rates = linearise(model, constants, states), np.full(len(states), np.nan)
    applies = linear.has_mean_square_rate
    rates[applies] = measure(linear.take(applies))
    if (space := system.spec.space) and applies.any():
        whole = linearise(replace(model, totals=()), constants, states).take(applies)
        mobility = constants.evaluate(system.mobility)[applies][:, system.skeleton.in_core]

        def of_modes(drifts: Floats) -> Floats:
            by_mode = (replace(whole, drift=drift) for drift in drifts.swapaxes(0, 1))
            return np.array([measure(one) for one in by_mode]).T

        rates[applies] = np.maximum(
            rates[applies], fastest_pattern(whole.drift, mobility, space, of_modes)
        )
    return rates


def fastest_pattern(
    jacobians: Floats,
    mobility: Floats,
    space: Space,
    rate: Callable[[Floats], Floats] = lambda matrices: leading_rate(matrices, False),
) -> Floats:
    """By state, the greatest rate of any mode but the uniform one. `mobility` is by state too.

    The rate is smooth in the wavenumber, so ever finer samples around the best one find it.
    """
    squares = np.unique(_squared_wavenumbers(space))[1:]
    if not len(squares):
        return np.full(len(jacobians), -np.inf)
    diffusion, rows = (
        mobility[:, None, :, None] * np.eye(mobility.shape[1]),
        np.arange(len(jacobians)),
    )
    picks = np.unique(np.geomspace(1, len(squares), _FIRST_SAMPLES).round().astype(int)) - 1
    picks = np.tile(picks, (len(rows), 1))
    fastest = np.full(len(rows), -np.inf)
    while True:
        rates = rate(jacobians[:, None] - squares[picks, None, None] * diffusion)
        fastest = np.maximum(fastest, rates.max(axis=1))
        if (np.diff(picks) <= 1).all():
            return np.asarray(fastest)
        # The longest waves only echo the uniform mode, and must not hide a later hump.
        has_risen = np.maximum.accumulate(np.diff(rates, prepend=np.inf) > 0, axis=1)
        best = np.where(has_risen, rates, -np.inf).argmax(axis=1)
        low, high = (picks[rows, np.clip(best + side, 0, picks.shape[1] - 1)] for side in (-1, 1))
        picks = np.linspace(low, high, _LATER_SAMPLES, axis=1).round().astype(int)


def _squared_wavenumbers(space: Space) -> Floats:
    axes = zip(space.size, space.cells, strict=True)
    squares = [(np.pi * np.arange(cells) / size) ** 2 for size, cells in axes]
    return np.asarray(functools.reduce(np.add.outer, squares))
