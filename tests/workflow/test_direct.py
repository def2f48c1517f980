import numpy as np
import pytest
import xarray as xr

from ensembles.store.chunks import DamageError
from ensembles.workflow import direct
from ensembles.workflow.opening import open_dataset, open_view
from ensembles.workflow.stored import store_at
from tests.helpers import SMALL, changed, run_bare


@pytest.fixture
def store(tmp_path, tiny_blocks, monkeypatch):
    monkeypatch.setattr(direct, "_MOST_BYTES_AT_ONCE", 0)
    run_bare(changed(SMALL, run={"paths": 50}), out=tmp_path)
    return store_at(tmp_path)


def test_any_selection_is_as_zarr_reads_it(store):
    ours, zarrs = open_view(store).dataset, open_dataset(store, chunked=False).load()
    xr.testing.assert_identical(ours.compute(), zarrs)
    assert [ours[name].dtype for name in zarrs.variables] == [
        v.dtype for v in zarrs.variables.values()
    ]
    ours = open_view(store).dataset
    for path in [
        17,
        -1,
        slice(3, 40, 7),
        slice(None, None, -3),
        slice(0),
        [40, 2, 2, 17],
        np.arange(50) > 30,
    ]:
        for others in ({}, {"species": 0, "time": [0, -1]}):
            xr.testing.assert_identical(*(own.isel(path=path, **others) for own in (ours, zarrs)))


def test_a_damaged_chunk_is_named(store):
    dataset, chunk = open_view(store).dataset, min(store.files.names(f"{store.name}/final"))
    store.write(f"final/{chunk}", b"not what was written")
    with pytest.raises(DamageError, match=f"final/{chunk}"):
        dataset.final.load()
