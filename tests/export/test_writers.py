import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ensembles
from tests.helpers import SMALL, changed

EXPERIMENT = changed(
    SMALL,
    sweep={"scheme": ["euler_maruyama", "milstein"]},
    parameters={"sigma1": {"uniform": [0.01, 0.03]}},
    observe={"=total": "x + y"},
    persistence={"threshold": {"y": 7, "=total": 45}},
    run={"paths": 40},
    analysis={"invasion": False, "step_check": False, "sensitivity": False},
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ensembles.runner.sizing._MOST_ROWS", 16)
        ensembles.run(EXPERIMENT, place := tmp_path_factory.mktemp("results"))
    return place


def test_netcdf4_opens_the_export_whole(cli, folder):
    assert cli("export", folder, "--to", "all.nc").status == 0
    ds = ensembles.open(folder)
    with netCDF4.Dataset("all.nc") as file:
        file.set_auto_mask(False)
        assert set(file.variables) == set(ds.variables)
        assert {name: file.getncattr(name) for name in ds.attrs} == ds.attrs
        for name, variable in ds.variables.items():
            assert file[name].dimensions == variable.dims
            np.testing.assert_array_equal(file[name][...], np.array(variable.values.tolist()), name)


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
def test_the_datasets_go_to_netcdf_as_they_are(folder, tmp_path, engine):
    analysis = ensembles.analyze({"drift": {"x": "x*(1 - x/9 - y)", "y": "y*(x - 1)"}})
    for ds in (ensembles.open(folder), ensembles.run(SMALL), analysis):
        ds.to_netcdf(tmp_path / "own.nc", engine=engine)
        again = xr.load_dataset(tmp_path / "own.nc", engine=engine)
        assert set(again.variables) == set(ds.variables)
        assert again.attrs.get("complete") == (None if ds is analysis else True)
    assert analysis.eigenvalues.imag.any()
    assert np.array_equal(again.eigenvalues.values.astype(complex), analysis.eigenvalues)


@pytest.mark.parametrize("name", ["paths.csv", "paths.parquet"])
def test_a_row_for_each_point_path_and_subject(cli, folder, name):
    assert cli("export", folder, "--to", name).status == 0
    is_csv, ds = name.endswith("csv"), ensembles.open(folder)
    table = pd.read_csv(name, engine="pyarrow") if is_csv else pd.read_parquet(name)
    assert len(table) == 4 * 40 * 3
    tidy = table.set_index(["sigma2", "scheme", "path", "species"]).to_xarray()
    for column in ("initial", "final", "extinction_time", "time_average", "zero_hits"):
        np.testing.assert_array_equal(tidy[column].sel(species=["x", "y"]), ds[column])
    total = tidy.sel(species="'=total" if is_csv else "=total")
    assert np.isfinite(total.extinction_time).any()
    np.testing.assert_array_equal(total.extinction_time, ds.observed_extinction_time[..., 0])
    np.testing.assert_array_equal(total.time_average, ds.observed[..., 0])
    np.testing.assert_array_equal(total.drawn_sigma1, ds.parameter_draws[..., 0])
    assert table.failed.dtype == bool


def test_nothing_is_replaced_unasked_or_left_half_written(cli, tmp_path, tiny_blocks):
    ensembles.run(SMALL, "out")
    (target := tmp_path / "mine.csv").write_text("mine")
    assert "add --overwrite" in cli("export", "out", "--to", target).err
    assert "must end in" in cli("export", "out", "--to", "a.xlsx").err
    (tmp_path / "out/ensemble.zarr/final/c.1.3.0").write_bytes(b"damaged")
    with pytest.raises(RuntimeError, match="ensembles verify"):
        cli("export", "out", "--to", target, "--overwrite")
    assert target.read_text() == "mine"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["mine.csv", "out"]
    cli("verify", "out")
    assert "partial" in cli("export", "out", "--to", target, "--overwrite").err
    assert len(pd.read_csv(target)) == 2 * (200 - 16)
