"""The cosine modes of a box with no-flux walls, and a uniform state's stability in each."""

import functools

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment.schema import Space
from ensembles.theory.mean_square import leading_rate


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


def mode_rates(jacobian: Floats, mobility: Floats, space: Space, most: int) -> Floats:
    """The growth rate of cos(jπs₁/L₁) cos(kπs₂/L₂) in the PDE, for up to `most` modes an axis."""
    squares = [
        (np.pi * np.arange(min(cells, most)) / size) ** 2
        for size, cells in zip(space.size, space.cells, strict=True)
    ]
    damping = functools.reduce(np.add.outer, squares)[..., None, None] * np.diag(mobility)
    return leading_rate(jacobian - damping, False)
