"""One zarr array, a chunk at a time.

Chunks are encoded here, with zarr's own codecs, because zarr's general writer costs
milliseconds a chunk under the GIL, and because it reads a missing chunk as its fill value.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, blosc
from numpy.typing import NDArray

from ensembles.arrays import contiguous

_FILLS: dict[str, Any] = {
    "float64": math.nan,
    "bool": False,
    "int16": -1,
    "int32": 0,
    "int64": 0,
    "string": "",
}
_LEVEL = 1
_BLOCK_BYTES = 2**18
# The CRC-32C of any bytes that are followed by their own.
_RESIDUE = 0x48674BC7


class DamageError(RuntimeError):
    """A chunk is missing or fails its checksum."""

    def __str__(self) -> str:
        return f"{self.args[0]} is missing or damaged; run `ensembles verify`, then run again"


@contextmanager
def naming_damage() -> Iterator[None]:
    """Around reading with zarr, whose message names no remedy."""
    try:
        yield
    except ValueError as error:
        if "checksum" in str(error):
            raise DamageError("a chunk") from None
        raise


@dataclass(frozen=True)
class ArraySpec:
    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    dtype: str = "float64"
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def holding(
        cls, name: str, dimensions: tuple[str, ...], values: NDArray[Any], **attributes: Any
    ) -> "ArraySpec":
        """An array for the given values, cut along its first axes into chunks of a few MB."""
        chunks, room = [], 2**19
        for size in reversed(values.shape):
            chunks.append(max(1, min(size, room)))
            room //= chunks[-1]
        dtype = "string" if values.dtype.kind in "OUT" else values.dtype.name
        return cls(name, dimensions, values.shape, tuple(reversed(chunks)), dtype, attributes)

    @classmethod
    def from_metadata(cls, name: str, document: Mapping[str, Any]) -> "ArraySpec":
        chunks = document["chunk_grid"]["configuration"]["chunk_shape"]
        dimensions, shape = document["dimension_names"], document["shape"]
        return cls(name, tuple(dimensions), tuple(shape), tuple(chunks), document["data_type"])

    @property
    def grid(self) -> tuple[int, ...]:
        """The number of chunks along each axis."""
        return tuple(-(-size // chunk) for size, chunk in zip(self.shape, self.chunks, strict=True))

    @property
    def numpy_type(self) -> np.dtype[Any]:
        return np.dtypes.StringDType() if self.dtype == "string" else np.dtype(self.dtype)

    @property
    def _itemsize(self) -> int:
        return 1 if self.dtype == "string" else np.dtype(self.dtype).itemsize

    @property
    def nbytes(self) -> int:
        """The size before compression."""
        return math.prod(self.shape) * self._itemsize

    def key(self, index: tuple[int, ...]) -> str:
        """The file of a chunk; axes left out of `index` have only one."""
        whole = (*index, *[0] * (len(self.shape) - len(index)))
        return f"{self.name}/" + ".".join(["c", *map(str, whole)])

    def file_names(self) -> set[str]:
        """Of all chunks, within the array's folder."""
        return set(map(".".join, product("c", *(map(str, range(size)) for size in self.grid))))

    def metadata(self) -> dict[str, Any]:
        """The array's zarr.json."""
        layout: dict[str, Any] = {"name": "bytes", "configuration": {"endian": "little"}}
        packing = {"cname": "lz4", "clevel": _LEVEL, "shuffle": "shuffle"}
        packing |= {"typesize": self._itemsize, "blocksize": _BLOCK_BYTES}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(self.chunks)}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": "NaN" if self.dtype == "float64" else _FILLS[self.dtype],
            "codecs": [
                {"name": "vlen-utf8", "configuration": {}} if self.dtype == "string" else layout,
                {"name": "blosc", "configuration": packing},
                {"name": "crc32c"},
            ],
            "attributes": dict(self.attributes),
            "dimension_names": list(self.dimensions),
        }

    def encode(self, values: NDArray[Any]) -> bytes:
        """One chunk; values that do not fill it are padded."""
        dtype = object if self.dtype == "string" else self.dtype
        if values.shape != self.chunks:
            padded = np.full(self.chunks, _FILLS[self.dtype], dtype=dtype)
            padded[tuple(map(slice, values.shape))] = values
            values = padded
        flat = contiguous(values, dtype).reshape(-1)
        raw = VLenUTF8().encode(flat) if self.dtype == "string" else flat
        packed = blosc.compress(raw, b"lz4", _LEVEL, blosc.SHUFFLE, _BLOCK_BYTES)
        return b"".join((packed, checksum(packed)))

    def decode(self, index: tuple[int, ...], data: bytes | None) -> NDArray[Any]:
        """One chunk, without its padding."""
        if data is None or not is_intact(data):
            raise DamageError(self.key(index))
        raw = blosc.decompress(memoryview(data)[:-4])
        flat = VLenUTF8().decode(raw) if self.dtype == "string" else np.frombuffer(raw, self.dtype)
        values: NDArray[Any] = flat.reshape(self.chunks)
        return values[tuple(slice(part.stop - part.start) for part in self.region(index)) or ...]

    def region(self, index: tuple[int, ...]) -> tuple[slice, ...]:
        """The part of the array that a chunk holds, along the axes in `index`."""
        axes = zip(index, self.chunks, self.shape, strict=False)
        return tuple(slice(i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in axes)

    def encode_all(self, values: NDArray[Any]) -> Iterator[tuple[str, bytes]]:
        """Every chunk of the whole array, by key."""
        for index in np.ndindex(self.grid):
            yield self.key(index), self.encode(values[self.region(index) or ...])


def checksum(data: bytes) -> bytes:
    return int(google_crc32c.value(data)).to_bytes(4, "little")


def is_intact(data: bytes) -> bool:
    """Whether a chunk matches the CRC-32C at its end."""
    return len(data) > 4 and google_crc32c.value(data) == _RESIDUE
