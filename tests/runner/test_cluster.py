"""Real scheduler and worker processes, all on 127.0.0.1."""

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
from ensembles.runner.sizing import blocks_a_task
from ensembles.store.files import LocalFiles
from ensembles.store.store import Store
from ensembles.workflow import running
from tests.flaky import fail_some_writes_once
from tests.helpers import ROOT, SMALL, assert_same_bits

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def processes(tmp_path):
    file, started = tmp_path / "scheduler.json", []
    worker = ["worker", "--nthreads", "1", "--no-nanny", "--local-directory", tmp_path / "scratch"]
    try:
        for role in (["scheduler", "--port", "0"], worker, worker):
            call = [sys.executable, "-m", "dask", *role, "--scheduler-file", file, *LOOPBACK]
            started.append(subprocess.Popen(call, stderr=subprocess.DEVNULL, cwd=ROOT))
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

    with monkeypatch.context() as patch:
        patch.setattr(running, "blocks_a_task", lambda *_: 3)
        # The workers read the blocks; the driver reads none.
        patch.setattr(Store, "chunk", None)
        bundled = ensembles.run(SMALL, "bundled", client)
    assert_same_bits(bundled, local)

    client.run(fail_some_writes_once, setattr)
    failed_here = fail_some_writes_once(monkeypatch.setattr)
    monkeypatch.setattr(Progress, "advance", lambda _: processes.workers[0].kill())
    assert_same_bits(ensembles.run(SMALL, "killed", client), local)
    assert len(client.nthreads()) == 1
    [failed_there] = client.run(lambda: len(LocalFiles._write.failed)).values()
    assert min(len(failed_here), failed_there) > 5


@pytest.mark.parametrize(("workers", "tasks"), [(2, 30_518), (64, 30_518), (1000, 3815)])
def test_tasks_grow_with_the_cluster_and_each_worker_keeps_several(workers, tasks):
    assert -(-30_518 // blocks_a_task(30_518, workers)) == tasks
