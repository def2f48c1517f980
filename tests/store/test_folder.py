import pytest
import xarray as xr

import ensembles
from tests.helpers import SMALL, assert_same_bits, changed

OTHER = changed(SMALL, sweep=None, run={"paths": 20})


def test_a_folder_with_other_things_is_refused_and_overwrite_spares_them(tmp_path):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/mine.png").write_text("mine")
    with pytest.raises(ensembles.ExperimentError, match="figures"):
        ensembles.run(SMALL, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["figures"]
    ensembles.run(SMALL, tmp_path, overwrite=True)
    mine = [
        tmp_path / name for name in ("figures/mine.png", "report.html", "ensemble.zarr/notes.txt")
    ]
    for path in mine:
        path.write_text("mine")
    assert_same_bits(ensembles.run(OTHER, tmp_path, overwrite=True), ensembles.run(OTHER))
    assert not (tmp_path / "ensemble.zarr/sigma2").exists()
    assert [path.read_text() for path in mine] == ["mine"] * 3


@pytest.mark.parametrize("name", ["summary.csv", "ensemble.zarr/zarr.json"])
def test_overwrite_never_replaces_what_is_not_ours(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("{}")
    with pytest.raises(ensembles.ExperimentError, match="did not write"):
        ensembles.run(SMALL, tmp_path, overwrite=True)
    assert (tmp_path / name).read_text() == "{}"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_variable_that_the_user_adds_is_no_damage(tmp_path):
    ds = ensembles.run(SMALL, tmp_path)
    xr.Dataset({"mine": ("sigma2", [1.0, 2.0])}, attrs=ds.attrs).to_zarr(
        tmp_path / "ensemble.zarr", mode="a"
    )
    reopened = ensembles.open(tmp_path / "ensemble.zarr")
    assert reopened.attrs["complete"]
    assert reopened.mine.values.tolist() == [1, 2]
