"""The root of a store: what experiment it holds, and the list of its arrays."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ensembles.errors import ExperimentError
from ensembles.store.chunks import ArraySpec, checksum
from ensembles.store.format_1 import layout_of_format_1
from ensembles.store.layout import Layout, PathArray

FORMAT_VERSION = 3
MIXED = "mixed_numerics"
# The attributes that say what was run. The rest describe results, and go when those do.
IDENTITY = ("format_version", "title", "experiment", "layout", "versions")
_LATER_IDENTITY = ("numerics_version", "machine", MIXED, "choices")


@dataclass(frozen=True)
class Root:
    """`arrays` maps names to zarr metadata; it is empty while the store is being laid out."""

    attributes: Mapping[str, Any]
    arrays: Mapping[str, Mapping[str, Any]]

    @property
    def layout(self) -> Layout:
        fields = json.loads(self.attributes["layout"])
        fields |= {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
        if self.attributes["format_version"] == 1:
            return layout_of_format_1(fields)
        return Layout(**fields | {"outputs": tuple(PathArray(*o) for o in fields["outputs"])})

    @property
    def is_complete(self) -> bool:
        return bool(self.attributes.get("complete"))

    @property
    def identity(self) -> dict[str, Any]:
        later = (name for name in _LATER_IDENTITY if name in self.attributes)
        return {name: self.attributes[name] for name in (*IDENTITY, *later)}

    @property
    def specs(self) -> list[ArraySpec]:
        return [ArraySpec.from_metadata(name, document) for name, document in self.arrays.items()]

    @property
    def digest(self) -> str:
        """A checksum of what a run depends on; what users add is no part of it."""
        arrays = [(s.name, s.dimensions, s.shape, s.chunks, s.dtype) for s in self.specs]
        return checksum(json.dumps([self.identity, sorted(arrays)], sort_keys=True).encode()).hex()

    def encode(self) -> bytes:
        # netCDF has no boolean attributes.
        complete = int(self.is_complete)
        attributes = {**self.attributes, "complete": complete, "metadata_checksum": self.digest}
        document = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
        if self.arrays:
            listing = {"kind": "inline", "must_understand": False, "metadata": self.arrays}
            document["consolidated_metadata"] = listing
        return encode_json(document)

    @classmethod
    def decode(cls, data: bytes | None) -> "Root | None":
        """None for anything that is not a sound root of ours."""
        try:
            document = json.loads(data or b"")
            root = cls(document["attributes"], {})
            version, _ = root.attributes["format_version"], root.attributes["experiment"]
            is_newer = version > FORMAT_VERSION
        except (ValueError, KeyError, TypeError, AttributeError):
            return None
        if is_newer:
            raise ExperimentError(
                f"the store has format version {version}, and this release reads up to "
                f"{FORMAT_VERSION}; upgrade ensembles"
            )
        try:
            listed = (document.get("consolidated_metadata") or {}).get("metadata", {})
            ours = root.layout.own_names
            root = cls(
                root.attributes, {k: v for k, v in listed.items() if k in ours and "shape" in v}
            )
            return root if root.digest == root.attributes["metadata_checksum"] else None
        except (ValueError, KeyError, TypeError, AttributeError):
            return None


def encode_json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, allow_nan=False).encode()


def layout_text(layout: Layout) -> str:
    return json.dumps(asdict(layout))
