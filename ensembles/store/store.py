"""A zarr store of results: laying it out, filling it block by block, and sealing it.

The order of writes keeps it sound wherever a run is killed. A block counts as done only once
its receipt exists, and the results count as complete only once the root says so.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice, starmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.errors import ExperimentError, located
from ensembles.store.chunks import ArraySpec, checksum, is_intact
from ensembles.store.files import Files
from ensembles.store.layout import RECEIPTS, Block, Layout
from ensembles.store.metadata import Root, encode_json
from ensembles.store.plain_labels import with_labels, with_text

STORE = "ensemble.zarr"
# A second copy of the root's identity, from which a damaged root is rebuilt.
SPARE_ROOT = "blocks/zarr.json"
_CHUNKS_AT_ONCE = 32

Filled = tuple[ArraySpec, NDArray[Any]]


class Store:
    def __init__(self, files: Files, name: str = STORE) -> None:
        self.files, self.name = files, name

    def read(self, key: str) -> bytes | None:
        return self.files.read(f"{self.name}/{key}")

    def write(self, key: str, data: bytes) -> None:
        self.files.write(f"{self.name}/{key}", data)

    def remove(self, key: str) -> None:
        self.files.remove(f"{self.name}/{key}")

    def root(self) -> Root | None:
        """What the store holds; None where there is no store of ours."""
        with located(source=self.files.location):
            return Root.decode(self.read("zarr.json")) or Root.decode(self.read(SPARE_ROOT))

    def existing_root(self) -> Root:
        if (root := self.root()) is None:
            cause = f"there are no results here: no {STORE} that ensembles wrote"
            raise ExperimentError(cause, source=self.files.location)
        return root

    def lay_out(
        self, identity: Mapping[str, Any], layout: Layout, labels: Iterable[Filled]
    ) -> None:
        """Create the store, or reopen it for more blocks. Blocks already written stay."""
        attributes = {**identity, "complete": False}
        for key in ("zarr.json", SPARE_ROOT):
            self.write(key, Root(attributes, {}).encode())
        filled = list(labels)
        names = (spec.name for spec in (*layout.arrays.values(), *(spec for spec, _ in filled)))
        self.remove_arrays(layout.own_names - {"blocks", *names})
        added = self._add(layout.arrays.values(), filled, {})
        self.write("zarr.json", Root(attributes, added).encode())

    def remove_arrays(self, names: set[str]) -> None:
        for name in names.intersection(self.files.names(self.name)):
            self.remove(name)

    def missing_chunks(self, root: Root) -> set[str]:
        """The chunks that a complete store lacks, which zarr would read as NaN in silence."""
        missing: set[str] = set()
        for spec in root.specs:
            absent = spec.file_names().difference(self.files.names(f"{self.name}/{spec.name}"))
            missing.update(f"{spec.name}/{name}" for name in absent)
        return missing

    def seal(
        self, attributes: Mapping[str, Any], written: Iterable[ArraySpec], filled: Iterable[Filled]
    ) -> None:
        """Add the statistics (`written` already have their chunks), and mark it complete."""
        root = self.existing_root()
        added = self._add(written, list(filled), root.arrays)
        sealed = {**root.identity, **attributes, "complete": True}
        self.write("zarr.json", Root(sealed, {**root.arrays, **added}).encode())

    def _add(
        self,
        written: Iterable[ArraySpec],
        filled: list[Filled],
        earlier: Mapping[str, Mapping[str, Any]],
    ) -> dict[str, Mapping[str, Any]]:
        for spec, values in filled:
            for key, data in spec.encode_all(values):
                self.write(key, data)
        specs = [*written, *starmap(with_text, filled)]
        attributes = {name: document.get("attributes", {}) for name, document in earlier.items()}
        attributes |= {spec.name: spec.attributes for spec in specs}
        documents = {spec.name: with_labels(spec, attributes).metadata() for spec in specs}
        for name, document in documents.items():
            self.write(f"{name}/zarr.json", encode_json(document))
        return {name: document for name, document in documents.items() if "/" not in name}

    def chunk(self, spec: ArraySpec, index: tuple[int, ...]) -> NDArray[Any]:
        """One chunk's numbers. A missing or damaged one is an error, never a fill value."""
        return spec.decode(index, self.read(spec.key(index)))

    def chunks(self, spec: ArraySpec, indices: Sequence[tuple[int, ...]]) -> Iterator[NDArray[Any]]:
        """A few are fetched at once."""
        for first in range(0, len(indices), _CHUNKS_AT_ONCE):
            batch = indices[first : first + _CHUNKS_AT_ONCE]
            found = self.files.read_many([f"{self.name}/{spec.key(index)}" for index in batch])
            yield from map(spec.decode, batch, found)

    def whole(self, spec: ArraySpec) -> NDArray[Any]:
        values, indices = np.empty(spec.shape, spec.dtype), list(np.ndindex(spec.grid))
        for index, chunk in zip(indices, self.chunks(spec, indices), strict=True):
            values[spec.region(index)] = chunk
        return values

    def receipts(self, layout: Layout) -> Iterator[tuple[Block, int | None]]:
        """Each block, with the digest of its chunks if it is done."""
        spec, blocks = layout.arrays[RECEIPTS], layout.blocks()
        present = {f"{RECEIPTS}/{name}" for name in self.files.names(f"{self.name}/{RECEIPTS}")}
        while batch := list(islice(blocks, 1000)):
            keys = [key for block in batch if (key := spec.key(block.index)) in present]
            contents = self.files.read_many([f"{self.name}/{key}" for key in keys]) if keys else []
            found = dict(zip(keys, contents, strict=True))
            for block in batch:
                data, digest = found.get(spec.key(block.index)), None
                if data and is_intact(data):
                    paths, written = spec.decode(block.index, data).reshape(-1, 2)[0]
                    # A short last block has to be run again once more paths are asked for.
                    digest = int(written) if paths == len(block.paths) else None
                yield block, digest


def digest_of(chunks: Iterable[bytes]) -> int:
    """One number for a block's chunks, from their own checksums."""
    return int.from_bytes(checksum(b"".join(data[-4:] for data in chunks)), "little")


def encode_block(
    layout: Layout, block: Block, values: Mapping[str, NDArray[Any]]
) -> dict[str, bytes]:
    """A block's files in the order to write them. Each value has points on its first axis."""
    box = layout.points_of(block.box).shape
    files: dict[str, bytes] = {}
    for name, spec in layout.arrays.items():
        if name == RECEIPTS:
            array = np.broadcast_to([len(block.paths), digest_of(files.values())], (*box, 1, 2))
            files[spec.key(block.index)] = spec.encode(array)
        elif name == "trajectory":
            for i, number in enumerate(layout.kept_chunks(block)):
                part = values[name][:, i * layout.kept_chunk : (i + 1) * layout.kept_chunk]
                files[spec.key((*block.box, number))] = spec.encode(
                    part.reshape(box + part.shape[1:])
                )
        else:
            files[spec.key(block.index)] = spec.encode(
                values[name].reshape(box + values[name].shape[1:])
            )
    return files
