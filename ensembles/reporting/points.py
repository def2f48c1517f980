"""Which points of a large sweep stand for it in a figure or a table."""

import numpy as np

from ensembles.arrays import Integers
from ensembles.experiment.sweep import Sweep, word


def representatives(sweep: Sweep, most: int) -> list[int]:
    """All points if they are few; else a walk along the diagonal, at one scheme and step."""
    if sweep.size <= most:
        return list(range(sweep.size))
    walked = [name for name in sweep.names if name not in ("scheme", "dt")] or list(sweep.names)
    count = min(most, max(len(sweep.axes[name]) for name in walked))
    # From the far end, so that a single point is the last.
    indices = [
        np.linspace(size - 1, 0 if name in walked else size - 1, count).round().astype(int)[::-1]
        for name, size in zip(sweep.names, sweep.shape, strict=True)
    ]
    return [int(point) for point in np.ravel_multi_index(indices, sweep.shape)]


def evenly(points: Integers, most: int) -> Integers:
    """At most so many of the points, the first and the last among them."""
    if len(points) <= most:
        return points
    return points.take(np.linspace(0, len(points) - 1, max(most, 1)).round().astype(np.int64))


def short_labels(sweep: Sweep, points: list[int]) -> tuple[str, list[str]]:
    """A heading that names what varies among the points, and each point's values."""
    values = [sweep.point(point) for point in points]
    varying = [name for name in sweep.names if len({value[name] for value in values}) > 1]
    labels = [", ".join(word(value[name]) for name in varying) for value in values]
    fixed = [f"{name} = {word(values[0][name])}" for name in sweep.names if name not in varying]
    return "\n".join([*fixed, *([", ".join(varying)] if varying else [])]), labels
