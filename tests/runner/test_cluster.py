"""Real scheduler and worker processes, all on 127.0.0.1."""

import os
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import pytest
from distributed import Client

import ensembles
from ensembles.progress import Progress
from ensembles.runner import cluster
from ensembles.runner.blocks import Destination, check_version
from ensembles.store.files import LocalFiles
from ensembles.store.store import Store
from tests.helpers import SMALL, SMALL_FILE, assert_same_bits, command

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
SLURM = '[cluster]\nkind = "slurm"\njobs = 4\ncores = 8\nmemory = "16GB"\nwalltime = "02:00:00"\n'


@pytest.fixture
def processes(tmp_path):
    file, started = tmp_path / "scheduler.json", []
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path / "scratch"]
    try:
        for role in (["scheduler", "--port", "0"], worker, worker):
            call = [sys.executable, "-m", "dask", *role, "--scheduler-file", file, *LOOPBACK]
            started.append(subprocess.Popen(call, stderr=subprocess.DEVNULL))
        with Client(scheduler_file=str(file), set_as_default=False, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield SimpleNamespace(client=client, file=file, workers=started[1:])
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_same_bits_whatever_happens(
    processes, cli, small_file, tiny_blocks, monkeypatch, tmp_path
):
    local, client = ensembles.run(SMALL), processes.client
    for name, scheduler in (("by_address", client.scheduler.address), ("by_file", processes.file)):
        assert (
            cli("run", small_file, "--scheduler", scheduler, "--out", name, "--no-report").status
            == 0
        )
        assert_same_bits(ensembles.open(name), local)
    assert_same_bits(ensembles.run(SMALL, client=client), local)

    remote = cluster.Distributed(client)
    with pytest.raises(ensembles.ExperimentError, match="same version"):
        remote.check_workers(partial(check_version, "0.0.0"))
    with pytest.raises(ensembles.ExperimentError, match="shared file system"):
        remote.check_workers(Destination(Store(LocalFiles(tmp_path / "elsewhere")), "token").check)

    with monkeypatch.context() as patch:
        run = cluster.Distributed.run
        patch.setattr(
            cluster.Distributed,
            "run",
            lambda self, tasks, finished: run(self, (t for t in tasks for _ in "12"), finished),
        )
        assert_same_bits(ensembles.run(SMALL, "twice", client), local)

    monkeypatch.setattr(Progress, "advance", lambda _: processes.workers[0].kill())
    assert_same_bits(ensembles.run(SMALL, "killed", client), local)
    assert len(client.nthreads()) == 1


def test_the_job_queue_route_uses_tls_and_shuts_its_workers_down(tmp_path, monkeypatch):
    seen, check = {}, cluster.Distributed.check_workers

    def look(self, test):
        check(self, test)
        seen.update(self._client.scheduler_info()["workers"], cluster=self._client.cluster)

    monkeypatch.setattr(cluster.Distributed, "check_workers", look)
    table = {"kind": "local", "cores": 1, "memory": "2GB", "walltime": "00:10:00", "nanny": False}
    table |= {"shared_temp_directory": str(tmp_path), "local_directory": str(tmp_path)}
    ds = ensembles.run(SMALL | {"cluster": table}, tmp_path / "out")
    assert seen.pop("cluster").status.name == "closed"
    assert [address.startswith("tls://127.0.0.1:") for address in seen] == [True]
    assert_same_bits(ds, ensembles.run(SMALL))
    assert "cluster" not in ds.attrs["experiment"]


def test_a_dry_run_prints_the_script_and_starts_nothing(cli, small_file):
    small_file.write_text(SMALL_FILE + SLURM)
    shown = cli("run", small_file, "--dry-run").out
    for part in (
        "#SBATCH -t 02:00:00",
        "--lifetime 6900s",
        "--protocol tls://",
        "2e+04 path-steps",
        "Disk: up to",
    ):
        assert part in shown
    assert not (small_file.parent / "results").exists()
    identical = ("--set", "noise.kind=none", "--set", "initial.y=8")
    assert " 200 path-steps" in cli("run", small_file, "--dry-run", *identical).out


@pytest.mark.parametrize(
    ("line", "message"),
    [('qeue = "a"', "did you mean 'queue'"), ('job_name = "a\\nb"', "line break")],
)
def test_bad_options_are_refused(cli, small_file, line, message):
    small_file.write_text(SMALL_FILE + SLURM + line)
    refused = cli("run", small_file, "--dry-run")
    assert refused.status == 2
    assert message in refused.err


def test_a_job_that_the_queue_refuses_ends_the_run(small_file, tmp_path):
    (sbatch := tmp_path / "sbatch").write_text("#!/bin/sh\necho invalid partition >&2; exit 1\n")
    sbatch.chmod(0o755)
    options = f'scheduler_options = {{ host = "127.0.0.1" }}\nshared_temp_directory = "{tmp_path}"'
    small_file.write_text(SMALL_FILE + SLURM + options)
    done = command("run", small_file, cwd=tmp_path, env=os.environ | {"PATH": str(tmp_path)})
    assert done.returncode == 1
    assert "invalid partition" in done.stderr.partition("the queue did not take the job")[2]
