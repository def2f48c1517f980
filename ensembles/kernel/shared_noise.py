"""The points of a sweep have the same noise, which is a third of a small model's work."""

import math

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Words, aligned_empty
from ensembles.kernel.normals import batch_steps

# One tile's normals for all steps. More would come from memory no faster than they are drawn.
_MOST_NORMALS = 2**23


def period_of(words: Words, steps: int, sources: int, lanes: int) -> int:
    """After how many paths, in whole tiles, the generators repeat; all of them if they do not."""
    paths = len(words)
    if 0 < steps * sources * lanes <= _MOST_NORMALS and paths > lanes:
        again = 1 + int((words[1:, 0] == words[0, 0]).argmax())
        period = math.lcm(again, lanes)
        if period < paths and np.array_equal(words[period:], words[:-period]):
            return period
    return paths


def room_for_normals(kept_steps: int, sources: int, lanes: int) -> NDArray[np.float32]:
    """The steps may begin and end within a batch, and drawing one takes twice its room."""
    return aligned_empty((kept_steps + 3 * batch_steps(sources)) * sources * lanes, np.float32)
