"""A mock of SLURM, whose scheduler and workers are all on 127.0.0.1."""

import os
import re
import time

import dask.config
import dask_jobqueue  # noqa: F401 (its defaults must be loaded before a site's are laid over them)
import pytest

import ensembles
from ensembles.experiment.schema import Cluster
from ensembles.runner import cluster, queues
from ensembles.runner.job_options import job_script
from ensembles.runner.jobs import job_queue_client
from tests.helpers import SMALL, assert_same_bits

COMMANDS = {
    "sbatch": """\
if [ -e refuse ]; then echo invalid partition >&2; exit 1; fi
n=$(($(ls | grep -c '^script') + 1)); cp "$1" script$n
if [ -e start ]; then setsid sh script$n >log$n 2>&1 </dev/null & echo $! >pid$n; fi
echo "Submitted batch job $n"
""",
    "squeue": """\
[ -e state ] || exit 1
for f in script*; do [ -s state ] && echo "${f#script} $(cat state)"; done; true
""",
    "scancel": "echo $1 >>cancelled; if [ -e pid$1 ]; then kill -9 -$(cat pid$1); fi\n",
}


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """Its folder. Files named start, refuse and state say what it does with a job."""
    for name, text in COMMANDS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\ncd '{tmp_path}'\n{text}")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    site = {"cores": 2, "memory": "4GB", "scheduler-options": {"host": "127.0.0.1"}}
    site |= dict.fromkeys(("shared-temp-directory", "local-directory"), str(tmp_path))
    site["worker-extra-args"] = ["--host", "127.0.0.1"]
    settings = {f"jobqueue.slurm.{key}": value for key, value in site.items()}
    with dask.config.set(settings | {"distributed.deploy.lost-worker-timeout": "300ms"}):
        yield tmp_path


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_submitted_script_is_the_dry_runs(queue):
    mine = dask.config.get("jobqueue.slurm") | {"queue": "long", "walltime": "1-00:00:00"}
    with dask.config.set({"jobqueue.mine": mine}):
        table = Cluster(kind="slurm", config_name="mine", processes=2)
        with job_queue_client(table, print) as client:
            assert client.scheduler.address.startswith("tls://127.0.0.1:")
        shown = job_script(table)
    assert "#SBATCH -p long" in shown
    pattern = re.sub(r"<[a-z\\ ]+>", r"\\S+", re.escape(shown))
    assert re.fullmatch(pattern, (queue / "script1").read_text())
    assert (queue / "cancelled").read_text() == "1\n"


def test_a_job_that_the_queue_refuses_ends_the_run(queue):
    (queue / "refuse").touch()
    with pytest.raises(RuntimeError, match=r"(?s)did not take the job.*invalid partition"):
        ensembles.run(SMALL | {"cluster": {"kind": "slurm"}})


@pytest.mark.parametrize(
    ("then", "cause"), [("RUNNING", "did not connect in 0.4 s"), ("", "ended without connecting")]
)
def test_the_queue_is_waited_for_and_a_job_that_never_connects_is_not(queue, then, cause):
    (queue / "state").write_text("PENDING")
    said, table = [], Cluster(kind="slurm", jobs=2, connect_timeout=0.4)

    def run():
        with job_queue_client(table, said.append) as client:
            time.sleep(1.2)
            assert said == [
                "No worker is connected. Jobs in the queue: 2; started, and given 0.4 s to "
                "connect: 0."
            ]
            (queue / "state").write_text(then)
            cluster.Distributed(client).check_workers(print)

    with pytest.raises(RuntimeError, match=rf"{cause}\. Likely causes.*cluster\.interface"):
        run()
    assert (queue / "cancelled").read_text().split() == ["1", "2"]


def test_a_queue_that_cannot_be_asked_is_waited_for_and_it_says_so(queue):
    said = []
    with job_queue_client(Cluster(kind="slurm"), said.append):
        wait_until(lambda: said)
    assert "cannot be asked" in said[0]


def test_a_limit_still_holds_once_the_queue_stops_answering(queue):
    (queue / "state").write_text("RUNNING")

    def stop_answering(_):
        (queue / "state").unlink(missing_ok=True)

    with (
        pytest.raises(RuntimeError, match="did not connect"),
        job_queue_client(Cluster(kind="slurm", connect_timeout=0.6), stop_answering) as client,
    ):
        cluster.Distributed(client).check_workers(print)
    assert not list(queue.glob(".dask-jobqueue*"))


def test_a_job_of_two_processes_is_replaced_when_it_ends(queue):
    (queue / "start").touch()
    (queue / "state").write_text("RUNNING")
    with job_queue_client(Cluster(kind="slurm", processes=2, security=False), print) as client:
        wait_until(lambda: len(client.nthreads()) == 2)
        time.sleep(0.5)
        (queue / "start").unlink()
        os.killpg(int((queue / "pid1").read_text()), 9)
        wait_until((queue / "script2").exists)
    assert (queue / "cancelled").read_text().split() == ["1", "2"]


@pytest.mark.slow
def test_a_run_goes_on_through_several_wall_times(queue, tiny_blocks, monkeypatch):
    (queue / "start").touch()
    (queue / "state").write_text("RUNNING")
    expected, table = ensembles.run(SMALL), {"kind": "slurm", "processes": 2, "walltime": "0:20"}
    monkeypatch.setattr(
        "ensembles.progress.Progress.advance", lambda _: wait_until((queue / "script2").exists)
    )
    assert_same_bits(ensembles.run(SMALL | {"cluster": table}, queue / "out"), expected)


@pytest.mark.parametrize(
    ("kind", "command", "listing"),
    [
        ("pbs", "qstat", "Job ID User S Time\n7.a me q 01:00 Q --\n8.a me q 01:00 R 00:01"),
        (
            "sge",
            "qstat",
            "job-ID prior name user state\n---\n 7 0.0 n me qw 1/1\n 8 0.5 n me r 1/1",
        ),
        ("lsf", "bjobs", "JOBID USER STAT QUEUE\n7 me PEND q\n8 me RUN q"),
        ("htcondor", "condor_q", "7 1\n8 2"),
    ],
)
def test_other_queues_say_which_jobs_wait(queue, kind, command, listing):
    (queue / command).write_text(f"#!/bin/sh\necho '{listing}'\n")
    (queue / command).chmod(0o755)
    assert queues.listed_jobs(kind) == {"7": True, "8": False}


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
