"""Stores of every released format must go on opening whole. Never regenerate a fixture."""

import hashlib
import json
import platform
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ensembles
from tests.helpers import community, run_bare

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def version_1(tmp_path):
    shutil.unpack_archive(FIXTURES / "format_1.zip", tmp_path / "old")
    return tmp_path / "old"


def test_format_1_opens_whole(version_1, cli):
    ds, expected = (
        ensembles.open(version_1).load(),
        json.loads((FIXTURES / "format_1.json").read_text()),
    )
    assert ds.attrs["format_version"] == 1
    for name, stored in expected.items():
        assert list(ds[name].dims) == stored["dims"]
        values = ds[name].values.ravel()
        np.testing.assert_array_equal(values[:: stored["every"]].tolist(), stored["values"])
    assert cli("verify", version_1).status == 0


def test_format_1_replays_and_extends(version_1):
    old = ensembles.open(version_1).load()
    tables = json.loads(old.attrs["experiment"])
    assert set(pd.read_csv(version_1 / "summary.csv").statistic) == set(old["statistic"].values)
    tables["run"]["paths"] = 100
    new = ensembles.run(tables, version_1)
    assert np.array_equal(new.final.isel(path=slice(old.sizes["path"])), old.final)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="promised for x86-64")
def test_long_sums_and_logarithms_keep_the_bits_that_stores_were_made_with():
    """The fixture has neither, and stores that do must go on replaying and extending."""
    final = run_bare(community(9, scheme="log_euler")).final.values
    assert hashlib.sha256(final.tobytes()).hexdigest()[:16] == "27caea797e4ebf3e"


def test_a_newer_format_is_refused(version_1):
    root = version_1 / "ensemble.zarr/zarr.json"
    root.write_text(root.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(ensembles.ExperimentError, match="upgrade"):
        ensembles.open(version_1)
