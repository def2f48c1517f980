"""Text again as JSON in attributes, since zarr's arrays of strings are an extension to format 3."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from ensembles.store.chunks import ArraySpec

# On an array of strings, its own contents; on any other, those of its axes by name.
TEXT, LABELS = "text", "labels"
# The root repeats every attribute, and is read at each opening. An axis is never left out.
_MOST_CHARACTERS = 2**16


def with_text(spec: ArraySpec, values: NDArray[Any]) -> ArraySpec:
    if spec.dtype != "string":
        return spec
    text = json.dumps(values.tolist())
    if len(text) > _MOST_CHARACTERS and spec.dimensions != (spec.name,):
        return spec
    return replace(spec, attributes={**spec.attributes, TEXT: text})


def with_labels(spec: ArraySpec, attributes: Mapping[str, Mapping[str, Any]]) -> ArraySpec:
    """`attributes` are those of the store's arrays, by name."""
    texts = {axis: attributes.get(axis, {}).get(TEXT) for axis in spec.dimensions}
    labels = {axis: json.loads(text) for axis, text in texts.items() if text and axis != spec.name}
    more = {LABELS: json.dumps(labels)} if labels else {}
    return replace(spec, attributes={**spec.attributes, **more})
