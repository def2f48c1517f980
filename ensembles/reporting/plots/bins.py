"""Bins for a sample, and whether its axis should be logarithmic."""

import numpy as np

from ensembles.arrays import Floats

# The share that is left out at each end.
OUTER = 0.002


def spans_decades(least: float, tenth: float, median: float, most: float) -> bool:
    """Whether much of a law would be squeezed against zero on a plain axis."""
    return bool(least > 0 and (tenth < 0.02 * most or median < 0.05 * most))


def scale_of(values: Floats) -> str:
    """For an axis that shows this sample. Whole numbers stay evenly spaced."""
    if not (known := values[np.isfinite(values)]).size or not (known % 1).any():
        return "linear"
    return "log" if spans_decades(*np.quantile(known, [OUTER, 0.1, 0.5, 1 - OUTER])) else "linear"


def bins_of(values: Floats, count: int, outer: float = OUTER) -> Floats:
    """Over all but the outer values. Each holds equally many whole numbers."""
    low, high = np.quantile(values, [outer, 1 - outer], method="nearest")
    if (values % 1 == 0).all() and abs(values).max() < 2**50:
        width = np.ceil((high - low + 1) / count)
        return np.arange(low - 0.5, high + width, width)
    margin = 1e-6 * abs(high) + 1e-200
    return np.linspace(low - margin, high + margin, count + 1)
