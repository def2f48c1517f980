"""Short names for the array types in use, and what NumPy does slowly or not at all."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Words = NDArray[np.uint64]
Flags = NDArray[np.bool_]

_SHORT, _LONG = 4, 4096


def aligned_empty(count: int, kind: type[np.generic]) -> NDArray[Any]:
    """On a cache line, so that no vector straddles two."""
    room = np.empty(count * np.dtype(kind).itemsize + 64, np.uint8)
    return room[-room.ctypes.data % 64 :][: len(room) - 64].view(kind)


def count_along(flags: Flags) -> Integers:
    """How many are set along the last axis."""
    if flags.shape[-1] < _LONG:
        return np.asarray(flags.sum(axis=-1))
    # Without an axis, NumPy counts many at a time.
    counts = [np.count_nonzero(flags[index]) for index in np.ndindex(flags.shape[:-1])]
    return np.array(counts, dtype=np.int64).reshape(flags.shape[:-1])


def contiguous(values: NDArray[Any], kind: DTypeLike) -> NDArray[Any]:
    """In C's order. NumPy's own copy is slow where the last axis is very short."""
    if values.flags.c_contiguous or values.size < _LONG or values.shape[-1] > _SHORT:
        return np.ascontiguousarray(values, dtype=kind)
    copy = np.empty(values.shape, kind)
    for i in range(values.shape[-1]):
        copy[..., i] = values[..., i]
    return copy
