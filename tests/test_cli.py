import io
import json
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ensembles
from ensembles.experiment.loading import built_in_models
from ensembles.kernel.normals import Randomness
from ensembles.progress import Progress
from ensembles.runner import simulation
from tests.helpers import command, estimate

# pandas' own number parser can miss the last bit.
EXACTLY = dict.fromkeys(("value", "low", "high"), lambda text: float(text or "nan"))


def test_a_run_writes_a_tidy_summary_and_plain_output(cli, small_file):
    done = cli("run", small_file, "--no-report", "--set", "run.paths=50")
    assert done.status == 0
    assert "results/small/summary.csv" in done.out
    assert "Scheme: milstein" in done.err
    assert "\x1b" not in done.out + done.err
    table, ds = (
        pd.read_csv("results/small/summary.csv", converters=EXACTLY),
        ensembles.open("results/small"),
    )
    assert list(table) == ["sigma2", "species", "statistic", "value", "low", "high"]
    assert not table.duplicated(["sigma2", "species", "statistic"]).any()
    rows = table.query("statistic == 'final_mean' and species == 'y'")[["value", "low", "high"]]
    assert np.array_equal(rows, estimate(ds, "final_mean", "y"))
    assert (
        table.query("statistic == 'ms_rate_exact'")[["species", "low", "high"]]
        .isna()
        .all(axis=None)
    )
    assert ds.sizes["path"] == 50


def test_bad_input_is_one_message_and_status_2(small_file):
    refused = command("run", small_file, "--set", "run.dt=-1")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert refused.stderr == f"error: {small_file}: run.dt: must be positive, not -1\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "nowhere.toml"], "cannot read"),
        (["run", "small.toml", "--out", "small.toml/x"], "is a file"),
        (["run", "small.toml", "--set", "paths=5"], "did you mean run.paths"),
        (["run", "small.toml", "--scheduler", "missing.json"], "neither an address"),
        (["analyze", "small.toml", "--along", "bta=0:1"], "did you mean 'beta'"),
        (["analyze", "small.toml", "--along", "beta"], "name=from:to"),
        (["status", "."], "no results here"),
        (["new", "small"], "exists already"),
        (["new", "x", "--model", "crowd"], "did you mean 'crowding'"),
    ],
)
def test_bad_arguments(cli, small_file, arguments, message):
    refused = cli(*arguments)
    assert refused.status == 2
    assert message in refused.err


def test_help_imports_nothing_heavy():
    code = "import sys, ensembles.cli; ensembles.cli._parser(); sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    assert command("--version").stdout == f"ensembles {ensembles.__version__}\n"


def test_analyze_as_json_and_as_text(cli, small_file):
    result = json.loads(cli("analyze", small_file, "--along", "sigma2=0:0.3", "--json").out)
    origin, _, inside = result["equilibria"]
    assert origin["eigenvalues"] == [[0.2, 0], [-0.06, 0]]
    assert (origin["stable"], origin["kind"], "ms_rate" in origin) == (False, "saddle", False)
    assert (inside["state"]["x"], inside["ms_rate"]) == pytest.approx(
        (39.927709, 0.024397), abs=1e-6
    )
    assert [(b["kind"], round(b["value"], 5)) for b in result["bifurcations"]] == [
        ("mean_square", 0.13223)
    ]
    assert "hopf" in cli("analyze", small_file, "--along", "gamma=0.01:0.2").out
    assert Path("results/small-along-gamma.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["noise.kind=multiplicative", "run.scheme=log_milstein"],
        ["noise.kind=none", "run.scheme=adaptive", "run.paths=20"],
        [
            "space.size=1",
            "space.cells=8",
            "space.diffusion.x=0.1",
            "initial.x={random_field=[20,40]}",
        ],
    ],
)
def test_a_replayed_path_has_the_stored_bits_kept_or_not(cli, small_file, settings):
    assert (
        cli(
            "run",
            small_file,
            "--no-report",
            "--set=run.keep_paths=5",
            *(f"--set={s}" for s in settings),
        ).status
        == 0
    )
    ds = ensembles.open("results/small").sel(sigma2=0.4)

    def replayed(path):
        shown = cli("replay", "results/small", "--path", path, "--at", "sigma2=0.4")
        assert "Warning" not in shown.err
        text = shown.out
        return pd.read_csv(
            io.StringIO(text), index_col="time", converters={"time": float, "x": float, "y": float}
        )

    assert len(path := replayed(17)) == 101
    assert np.array_equal(path.iloc[-1], ds.final[17])
    if "s1" not in ds.dims:
        assert np.array_equal(replayed(3).loc[ds["time"].values], ds.trajectory[3])


def test_a_replay_that_is_not_the_stored_path_says_so(cli, small_file, tiny_blocks, monkeypatch):
    cli("run", small_file, "--no-report")
    replay = ["replay", "results/small", "--at", "sigma2=0.4", "--path"]
    assert "Warning" not in cli(*replay, 37).err
    Path("results/small/ensemble.zarr/final/c.1.2.0").unlink()
    assert "unchecked" in cli(*replay, 37).err
    monkeypatch.setattr(simulation, "Randomness", lambda seed, halved: Randomness(seed + 1))
    assert "does not end where the stored path does" in cli(*replay, 99).err


def test_replay_draws_and_refuses_what_was_not_run(cli, small_file):
    cli("run", small_file, "--no-report")
    replay = ["replay", "results/small", "--path"]
    assert cli(*replay, 0, "--plot", "path.pdf").status == 0
    assert Path("path.pdf").read_bytes().startswith(b"%PDF")
    assert "--overwrite" in cli(*replay, 0, "--plot", "path.pdf").err
    assert "paths 0 to 99" in cli(*replay, 100).err
    assert "nearest is 0.4" in cli(*replay, 0, "--at", "sigma2=0.3").err


@pytest.mark.parametrize("model", built_in_models())
def test_new_files_run_as_they_are(cli, model):
    assert f"{model}: " in cli("models").out
    assert cli("new", "étude 1", "--model", model).status == 0
    done = cli("run", "étude 1.toml", "--no-report")
    assert done.status == 0
    assert "used nowhere" not in done.err


def test_progress_in_a_notebook_updates_one_line(monkeypatch):
    shown = []

    def display(content, **options):
        shown.append(content)
        return SimpleNamespace(update=display)

    kernel = SimpleNamespace(
        get_ipython=lambda: SimpleNamespace(kernel=1), display=SimpleNamespace(display=display)
    )
    monkeypatch.setitem(sys.modules, "IPython", kernel)
    with Progress(shown=True) as progress:
        progress.begin("Simulating", 2)
        progress.advance()
        progress.advance()
    assert '<progress value="2" max="2">' in shown[-1]["text/html"]
