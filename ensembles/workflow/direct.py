"""A complete store as a dataset, read without zarr, which takes longer to load than a small run."""

from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from ensembles.store.chunks import ArraySpec
from ensembles.store.metadata import Root
from ensembles.store.plain_labels import LABELS, TEXT
from ensembles.store.store import Store

# An array in memory is much quicker to select from.
_MOST_BYTES_AT_ONCE, _MOST_CHUNKS_AT_ONCE = 2**18, 64


def read_directly(store: Store, root: Root) -> xr.Dataset:
    """Large arrays stay in the store until they are asked for."""
    variables, coordinates = {}, set()
    for spec in root.specs:
        attributes = dict(root.arrays[spec.name].get("attributes", {}))
        coordinates.update(attributes.pop("coordinates", "").split())
        own = {name: value for name, value in attributes.items() if name not in (TEXT, LABELS)}
        variable = xr.Variable(
            spec.dimensions, indexing.LazilyIndexedArray(_Stored(store, spec)), own
        )
        is_small = spec.nbytes <= _MOST_BYTES_AT_ONCE and np.prod(spec.grid) <= _MOST_CHUNKS_AT_ONCE
        variables[spec.name] = variable.load() if is_small else variable
    return xr.Dataset(variables, attrs={**root.attributes, "complete": 1}).set_coords(coordinates)


class _Stored(BackendArray):
    def __init__(self, store: Store, spec: ArraySpec) -> None:
        self._store, self._spec = store, spec
        self.shape, self.dtype = spec.shape, spec.numpy_type

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        wanted = [
            np.arange(*own.indices(size)) if isinstance(own, slice) else np.atleast_1d(own)
            for own, size in zip(key, self.shape, strict=True)
        ]
        values = np.empty(list(map(len, wanted)), self.dtype)
        axes = [_by_chunk(*pair) for pair in zip(wanted, self._spec.chunks, strict=True)]
        numbers = list(product(*axes))
        for index, chunk in zip(numbers, self._store.chunks(self._spec, numbers), strict=True):
            parts = [axis[k] for axis, k in zip(axes, index, strict=True)]
            for axis, (_, within) in enumerate(parts):
                chunk = chunk[(slice(None),) * axis + (within,)]
            values[tuple(place for place, _ in parts)] = chunk
        return values[(*(0 if np.isscalar(own) else slice(None) for own in key), ...)]


def _by_chunk(indices: NDArray[Any], size: int) -> dict[int, tuple[slice, Any]]:
    """For each chunk along an axis: where its values go, and which they are. `indices` ascend."""
    parts, first = {}, 0
    while first < len(indices):
        number = int(indices[first]) // size
        stop = int(indices.searchsorted((number + 1) * size))
        within = indices[first:stop] - number * size
        is_a_run = (np.diff(within) == 1).all()
        parts[number] = slice(first, stop), slice(within[0], within[-1] + 1) if is_a_run else within
        first = stop
    return parts
