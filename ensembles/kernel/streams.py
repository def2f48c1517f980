"""The random streams of a path. Each depends on the seed, its purpose and the path's number."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Floats, Integers
from ensembles.model.draws import GOLDEN, MIXERS

_IN_CACHE = 2**14


class Purpose(IntEnum):
    """Stored results depend on these numbers: add to them, never change them."""

    NOISE = 0
    BRIDGE = 1
    INITIAL = 2
    RESAMPLING = 3
    STABILITY = 4
    INVASION = 5
    PARAMETERS = 6
    SENSITIVITY = 7
    SPLITTING = 8


def hashed_words(
    seed: int, stream: tuple[int, ...], paths: Integers, count: int
) -> NDArray[np.uint64]:
    """`count` random words for each path, with shape (count, paths).

    Word j is output number `path` of a SplitMix64 generator with its own key from the seed.
    """
    keys = np.random.SeedSequence(seed, spawn_key=stream).generate_state(count, np.uint64)
    words = keys[:, None] + (paths.astype(np.uint64) + 1) * np.uint64(GOLDEN)
    for first in range(0, words.size, _IN_CACHE):
        part = words.reshape(-1)[first : first + _IN_CACHE]
        for shift, multiplier in MIXERS:
            part ^= part >> np.uint64(shift)
            part *= np.uint64(multiplier)
        part ^= part >> np.uint64(31)
    return words


def uniforms(seed: int, stream: tuple[int, ...], paths: Integers, count: int) -> Floats:
    """Numbers strictly between 0 and 1, with shape (count, paths)."""
    return ((hashed_words(seed, stream, paths, count) >> np.uint64(12)) + 0.5) * 2.0**-52
