"""Check a correlation matrix and factor it."""

from collections.abc import Callable

import numpy as np

from ensembles.arrays import Floats
from ensembles.errors import ExperimentError

_ROUNDING = 1e-12


def cholesky_factor(matrices: Floats, where: Callable[[int], str]) -> Floats:
    """Lower factors of a stack of correlation matrices, singular ones included."""

    def refuse(bad: np.ndarray | np.bool_, cause: str) -> None:
        if bad.any():
            raise ExperimentError(cause + where(int(np.argmax(bad))), "noise.correlation")

    refuse(
        ~(abs(matrices) <= 1).all(axis=(1, 2)),
        "a correlation lies outside −1 to 1, so the matrix is not positive semi-definite",
    )
    refuse((matrices.diagonal(axis1=1, axis2=2) != 1).any(axis=1), "the diagonal must be all 1")
    refuse(
        (abs(matrices - matrices.mT) > _ROUNDING).any(axis=(1, 2)), "the matrix is not symmetric"
    )
    refuse(
        np.linalg.eigvalsh(matrices)[:, 0] < -_ROUNDING,
        "the matrix is not positive semi-definite, so no noises can be correlated like this",
    )
    # LAPACK's factorisation refuses the singular case, such as a correlation of exactly 1.
    factor, rest = np.zeros_like(matrices), matrices.copy()
    for j in range(matrices.shape[1]):
        pivot = rest[:, j, j, None]
        root = np.sqrt(np.where(pivot > _ROUNDING, pivot, np.inf))
        column = factor[:, j:, j] = rest[:, j:, j] / root
        rest[:, j:, j:] -= column[:, :, None] * column[:, None, :]
    return factor
