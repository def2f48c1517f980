"""Stores of every released format must go on opening whole. Never regenerate a fixture."""

import hashlib
import json
import platform
import shutil
import warnings
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import special

import ensembles
from ensembles.runner import starts
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from tests.helpers import SMALL, changed, community, run_bare

FIXTURES = Path(__file__).parent / "fixtures"


def unpacked(name, tmp_path):
    shutil.unpack_archive(FIXTURES / f"{name}.zip", tmp_path / "old")
    return tmp_path / "old"


@pytest.fixture
def version_1(tmp_path):
    return unpacked("format_1", tmp_path)


def tables_of(folder):
    root = json.loads((folder / "ensemble.zarr/zarr.json").read_text())
    return json.loads(root["attributes"]["experiment"])


def files_of(folder):
    return {
        path: path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file() and path.name != "lock"
    }


@pytest.mark.parametrize("version", [1, 2, 3])
def test_each_format_opens_whole(version, tmp_path, cli):
    folder = unpacked(f"format_{version}", tmp_path)
    ds = ensembles.open(folder).load()
    assert ds.attrs["format_version"] == version
    for name, stored in json.loads((FIXTURES / f"format_{version}.json").read_text()).items():
        assert list(ds[name].dims) == stored["dims"]
        values = ds[name].values.ravel()
        np.testing.assert_array_equal(values[:: stored["every"]].tolist(), stored["values"])
    assert cli("verify", folder).status == 0
    assert cli("replay", folder, "--path", 3).err.count("Warning") == 0


@pytest.mark.parametrize("name", ["format_1", "format_1_partial", "format_2", "format_3"])
def test_each_format_resumes_and_extends_with_the_bits_of_a_fresh_run(name, tmp_path, cli):
    folder = unpacked(name, tmp_path)
    with warnings.catch_warnings(action="ignore"):
        old = ensembles.open(folder).load()
    assert old.done.all() != ("partial" in name)
    for paths in (old.sizes["path"], 100):
        tables = changed(
            tables_of(folder), run={"paths": paths}, analysis={"rare_extinction": None}
        )
        new, fresh = ensembles.run(tables, folder).load(), ensembles.run(tables)
        for variable in (name for name in old.data_vars if "path" in old[name].dims):
            assert np.array_equal(new[variable], fresh[variable], equal_nan=True), variable
    done = old.done.values
    assert np.array_equal(new.final.values[..., : done.shape[-1], :][done], old.final.values[done])
    assert set(pd.read_csv(folder / "summary.csv").statistic) == set(new["statistic"].values)
    assert "mixed_numerics" not in new.attrs
    assert ("state_quantile" in new) == ("stationary_density" in new) == (name == "format_3")
    assert cli("verify", folder).status == 0


def test_a_finished_store_of_format_1_is_left_as_it_is(version_1):
    before = files_of(version_1 / "ensemble.zarr")
    ensembles.run(tables_of(version_1), version_1)
    assert files_of(version_1 / "ensemble.zarr") == before
    assert ensembles.report(version_1).exists()


def test_corrected_numerics_are_never_mixed_in_silence(tmp_path):
    """Numerics 1 counted one of adaptive's three crossings of zero."""
    folder = unpacked("numerics_1", tmp_path)
    before, tables = files_of(folder), changed(tables_of(folder), run={"paths": 18})
    with pytest.raises(ensembles.ExperimentError) as refusal:
        ensembles.run(tables, folder)
    for words in ("zero_hits = 3.0 where 1.0", "numerics version (1, now 2)", "adaptive counts"):
        assert words in str(refusal.value)
    assert files_of(folder) == before
    assert (ensembles.run(tables, tmp_path / "another").zero_hits == 3).all()
    assert "--mix-numerics" in str(refusal.value)
    mixed = ensembles.run(tables, folder, mix_numerics=True)
    assert mixed.zero_hits.values.ravel().tolist() == [1] * 16 + [3] * 2
    later = ensembles.run(changed(tables, run={"paths": 19}), folder)
    assert "mix two arithmetics" in cautions(View(later))[0]


@pytest.mark.parametrize("same_bits", [True, False])
def test_another_machine_goes_on_only_with_the_same_bits(same_bits, tmp_path, monkeypatch):
    experiment = changed(SMALL, initial={"y": {"lognormal": [2, 0.1]}})
    run_bare(experiment, out=tmp_path)
    monkeypatch.setattr(platform, "machine", lambda: "another")
    if not same_bits:
        monkeypatch.setattr(starts, "_normal", lambda u: special.ndtri(u) * (1 + 1e-13))
    with nullcontext() if same_bits else pytest.raises(ensembles.ExperimentError, match="machine"):
        run_bare(changed(experiment, run={"paths": 200}), out=tmp_path)
    assert ensembles.open(tmp_path).sizes["path"] == (200 if same_bits else 100)


def test_a_new_name_costs_no_file_its_swept_name(tmp_path, cli):
    names = ("is_population", "Noise_cutoff_time")
    experiment = changed(
        SMALL, parameters={"k": " + ".join(names)}, sweep=dict.fromkeys(names, (25,))
    )
    ds = run_bare(experiment, out=tmp_path / "out")
    assert ds.is_population.values.tolist() == [25]
    assert ds.is_population_.values.tolist() == [True, True]
    assert "path" in ds.noise_cutoff_time_.dims
    assert cli("verify", tmp_path / "out").status == 0


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="promised for x86-64")
def test_long_sums_and_logarithms_keep_the_bits_that_stores_were_made_with():
    """The fixture has neither, and stores that do must go on replaying and extending."""
    final = run_bare(community(9, scheme="log_euler")).final.values
    assert hashlib.sha256(final.tobytes()).hexdigest()[:16] == "27caea797e4ebf3e"


def test_a_newer_format_is_refused(version_1):
    root = version_1 / "ensemble.zarr/zarr.json"
    root.write_text(root.read_text().replace('"format_version": 1', '"format_version": 4'))
    with pytest.raises(ensembles.ExperimentError, match="upgrade"):
        ensembles.open(version_1)
