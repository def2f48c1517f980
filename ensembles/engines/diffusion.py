"""Diffusion over one time span, solved exactly for the grid's Laplacian with no-flux walls."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, special

from ensembles.arrays import Floats
from ensembles.experiment.schema import Space
from ensembles.kernel.evaluator import elementwise
from ensembles.model.functions import Exp
from ensembles.theory.modes import grid_decay

# A transform leaves 1e-16 of a field's largest value in every cell. Ahead of an invasion front
# that would seed a population, so fields of a wider range than this are convolved instead.
_WIDEST_RANGE = 1e-6


class Diffusion:
    """For fields by (species, path), then cells; `mobility` is by (species, path)."""

    def __init__(self, space: Space, mobility: Floats, span: float) -> None:
        self._spread = mobility * span
        self._widths = [size / cells for size, cells in zip(space.size, space.cells, strict=True)]
        self._axes = tuple(range(-len(space.cells), 0))
        self._damping = elementwise(Exp, np.multiply.outer(-self._spread, grid_decay(space)))
        # Where one span mixes the whole domain, no cell stays empty and a kernel would be huge.
        self._is_local = self._spread < max(space.size) ** 2 / 20

    def __call__(self, u: Floats) -> Floats:
        modes = fft.dctn(u, axes=self._axes)
        modes *= self._damping
        result: Floats = fft.idctn(modes, axes=self._axes, overwrite_x=True)
        steep = self._is_local & (u.min(axis=self._axes) < _WIDEST_RANGE * u.max(axis=self._axes))
        if (direct := steep | (self._spread == 0)).any():
            for spread in np.unique(self._spread[direct]):
                chosen = direct & (self._spread == spread)
                fields = u[chosen]
                for axis, width in zip(self._axes, self._widths, strict=True):
                    fields = ndimage.correlate1d(
                        fields, _kernel(spread / width**2), axis, mode="reflect"
                    )
                result[chosen] = fields
        return result


@lru_cache(maxsize=256)
def _kernel(spread: float) -> Floats:
    """The lattice's heat kernel, out to where it is below rounding. No weight is negative."""
    reach = math.ceil(9 * math.sqrt(2 * spread)) + 16
    weights = special.ive(abs(np.arange(-reach, reach + 1)), 2 * spread)
    return np.asarray(weights / weights.sum())
