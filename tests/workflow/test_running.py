import errno
import json
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import ensembles
from ensembles.runner import blocks, grouping
from ensembles.store.files import LocalFiles
from ensembles.store.folder import write_outputs
from ensembles.store.locking import owning
from tests import interruptions
from tests.helpers import COMMAND, SMALL, assert_same_bits, changed, estimate, run_bare


@pytest.fixture(scope="module")
def unbroken():
    return ensembles.run(SMALL)


@pytest.fixture
def simulated(monkeypatch):
    """The path ranges that blocks have simulated."""
    calls, simulate = [], blocks.simulate

    def counted(setup, constants, paths, **options):
        calls.append(paths)
        return simulate(setup, constants, paths, **options)

    monkeypatch.setattr(blocks, "simulate", counted)
    return calls


@pytest.fixture
def disk_full_at(monkeypatch):
    def arm(count):
        write, left = LocalFiles.write, [count]

        def failing(files, key, data):
            left[0] -= 1
            if left[0] == 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            write(files, key, data)

        monkeypatch.setattr(LocalFiles, "write", failing)

    return arm


def test_workers_and_block_size_change_no_bit(unbroken, tiny_blocks, tmp_path):
    for workers in (1, 2):
        assert_same_bits(ensembles.run(SMALL, tmp_path / str(workers), workers=workers), unbroken)
    assert not np.array_equal(ensembles.run(changed(SMALL, run={"seed": 4})).final, unbroken.final)


def test_more_paths_extend_the_store_and_keep_the_first(tmp_path, simulated, monkeypatch):
    monkeypatch.setattr("ensembles.runner.sizing._MOST_ROWS", 256)
    few, many = (changed(SMALL, run={"paths": paths}) for paths in (1000, 5000))
    first = ensembles.run(few, tmp_path).load()
    simulated.clear()
    extended = ensembles.run(many, tmp_path)
    assert min(paths.start for paths in simulated) == 768
    monkeypatch.undo()
    assert_same_bits(extended, ensembles.run(many))
    by_path = [name for name in first.data_vars if {"path", "kept_path"} & set(first[name].dims)]
    assert_same_bits(
        extended[by_path].isel(path=slice(1000), kept_path=slice(1000)), first[by_path]
    )
    with pytest.raises(ensembles.ExperimentError, match=r"run\.paths: .*can only rise"):
        ensembles.run(few, tmp_path)


def test_a_wide_sweep_of_few_paths_shares_blocks_and_extends(tmp_path, simulated):
    wide = changed(SMALL, sweep={"sigma1": {"from": 0, "to": 0.1, "points": 50}}, run={"paths": 3})
    run_bare(wide, out=tmp_path)
    assert len(simulated) == 1
    longer = changed(wide, run={"paths": 70})
    assert_same_bits(run_bare(longer, out=tmp_path), run_bare(longer))


def test_a_finished_run_simulates_nothing_and_a_changed_one_is_refused(tmp_path, simulated):
    ensembles.run(SMALL, tmp_path)
    simulated.clear()
    assert ensembles.run(changed(SMALL, title="Renamed"), tmp_path).attrs["title"] == "Renamed"
    assert simulated == []
    with pytest.raises(ensembles.ExperimentError, match=r"parameters\.r, run\.dt: differs"):
        ensembles.run(changed(SMALL, parameters={"r": 0.3}, run={"dt": 0.05}), tmp_path)


def test_plain_xarray_opens_the_contracts_dataset_without_a_warning(tmp_path, unbroken):
    ensembles.run(SMALL, tmp_path)
    code = (
        "import sys, xarray; xarray.open_zarr(sys.argv[1]).load(); assert 'ensembles' not in "
        "sys.modules"
    )
    subprocess.run(
        [sys.executable, "-W", "error", "-c", code, tmp_path / "ensemble.zarr"], check=True
    )
    ds = xr.open_zarr(tmp_path / "ensemble.zarr")
    assert_same_bits(ds, unbroken)
    assert ds.trajectory.dims == ("sigma2", "kept_path", "time", "species")
    for name in ("initial", "final", "minimum", "time_average", "extinction_time"):
        assert ds[name].dims == ("sigma2", "path", "species")
    for name in ("state_mean", "state_variance", "survival"):
        assert ds[name].dims == ("sigma2", "time", "species")
    assert (ds.failed.dims, ds.mean_square_deviation.dims) == (
        ("sigma2", "path"),
        ("sigma2", "time"),
    )
    assert ds.attrs["format_version"] == 3
    assert_same_bits(ensembles.run(json.loads(ds.attrs["experiment"])), unbroken)


@pytest.mark.parametrize("write", [1, 2, 3, 30, 100, 215, 235, 265])
def test_a_full_disk_loses_nothing(write, tmp_path, unbroken, tiny_blocks, disk_full_at):
    disk_full_at(write)
    with pytest.raises(OSError, match="No space"):
        ensembles.run(SMALL, tmp_path)
    assert_same_bits(ensembles.run(SMALL, tmp_path), unbroken)


@pytest.mark.parametrize(("phase", "extending"), [("creation", True), ("statistics", False)])
def test_kill_9(phase, extending, tmp_path):
    reference = interruptions.unbroken_run(tmp_path)
    assert interruptions.trial(tmp_path / "killed", reference, phase, extending, random.Random(0))


def test_a_partial_run_says_so_and_counts_only_what_is_done(
    cli, small_file, unbroken, tiny_blocks, disk_full_at, simulated, monkeypatch
):
    # So that one point is left with no path at all.
    monkeypatch.setattr(grouping, "_MOST_POINTS", 1)
    disk_full_at(100)
    with pytest.raises(OSError, match="No space"):
        ensembles.run(small_file, "out", workers=1)
    with pytest.warns(UserWarning, match="partial"):
        ds = ensembles.open("out")
    done = ds.done.values
    assert 0 < done[0].sum() < 100
    assert not done[1].any()
    assert estimate(ds, "paths")[0, 0] == done[0].sum()
    assert estimate(ds, "final_mean", "y")[0, 0] == pytest.approx(
        unbroken.final.values[0, done[0], 1].mean()
    )
    assert np.isnan(ds.survival[1]).all()
    assert np.isnan(ds.final[1]).all()
    assert "partial" in cli("status", "out").out
    assert "This run is partial" in ensembles.report("out").read_text()
    simulated.clear()
    assert "Resuming" in cli("run", small_file, "--out", "out", "--no-report").err
    assert sum(map(len, simulated)) == (~done).sum()
    assert "complete" in cli("status", "out").out
    assert not (small_file.parent / "out/report.html").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_even_a_block_that_would_take_minutes(number, small_file, tmp_path):
    settings = ["run.t_end=5e8", "run.save_every=1e8"]
    arguments = ["run", small_file, "--out", tmp_path / "out", *(f"--set={s}" for s in settings)]
    with subprocess.Popen([*COMMAND, *arguments], stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not (tmp_path / "out/ensemble.zarr/done").exists():
                time.sleep(0.05)
            time.sleep(1)
            process.send_signal(number)
            assert "run the same command again" in process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == 1
    assert [path.name for path in (tmp_path / "out/ensemble.zarr/final").iterdir()] == ["zarr.json"]


def test_a_live_folder_is_refused(tmp_path):
    with (
        owning(LocalFiles(tmp_path)),
        pytest.raises(ensembles.ExperimentError, match="another run"),
    ):
        ensembles.run(SMALL, tmp_path)


def test_a_task_that_outlives_its_run_writes_nothing(tmp_path, monkeypatch):
    tasks = []
    monkeypatch.setattr(
        "ensembles.workflow.running.run_blocks",
        lambda *task: tasks.append(task) or blocks.run_blocks(*task),
    )
    ensembles.run(SMALL, tmp_path)
    with pytest.raises(RuntimeError, match="cannot see this run's folder"):
        blocks.run_blocks(*tasks[0])


def test_a_summary_written_during_the_run_does_not_outlive_it(tmp_path, monkeypatch):
    def report_midway(_):
        if not (tmp_path / "summary.csv").exists():
            write_outputs(LocalFiles(tmp_path), {"summary.csv": b"partial"})

    monkeypatch.setattr("ensembles.progress.Progress.advance", report_midway)
    ensembles.run(SMALL, tmp_path)
    assert "final_mean" in (tmp_path / "summary.csv").read_text()
