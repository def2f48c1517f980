import json

import numpy as np
import tensorstore
import xarray as xr

from tests.helpers import SMALL, changed, run_bare


def test_tensorstore_reads_the_summary_and_its_labels(tmp_path):
    experiment = changed(SMALL, sweep={"scheme": ["euler_maruyama", "milstein"]})
    ds = run_bare(experiment, "stability", out=tmp_path)
    place = {"driver": "file", "path": str(tmp_path / "ensemble.zarr/summary")}
    summary = tensorstore.open({"driver": "zarr3", "kvstore": place}).result()
    np.testing.assert_array_equal(summary.read().result(), ds.summary)
    assert summary.domain.labels == ds.summary.dims
    labels = json.loads(summary.spec().to_json()["metadata"]["attributes"]["labels"])
    assert labels == {
        name: ds[name].values.tolist() for name in ("scheme", "statistic", "subject", "bound")
    }
    plain = xr.open_zarr(tmp_path / "ensemble.zarr")
    assert json.loads(plain.final.attrs["labels"])["species"] == ["x", "y"]
    assert json.loads(plain.stability_verdict.attrs["text"]) == ds.stability_verdict.values.tolist()
    assert "labels" not in ds.final.attrs
