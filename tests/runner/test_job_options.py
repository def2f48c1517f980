import subprocess
import sys

import dask.config
import dask_jobqueue  # noqa: F401 (its defaults must be loaded before a site's are laid over them)
import pytest

import ensembles
from ensembles.experiment.schema import Cluster
from ensembles.runner.job_options import job_options, job_script
from tests.helpers import SMALL_FILE

SLURM = '[cluster]\nkind = "slurm"\njobs = 4\ncores = 8\nmemory = "16GB"\nwalltime = "02:00:00"\n'


def table(kind="slurm", **keys):
    return Cluster(kind=kind, cores=8, memory="16GB", **keys)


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


@pytest.mark.parametrize(
    ("kind", "walltime", "lifetime"),
    [
        *(("slurm", None, 1620), ("lsf", None, 1620), ("pbs", None, 1620)),
        *(("slurm", "90", 5100), ("slurm", "1-12", 129_300), ("lsf", "2:00", 6900)),
        *(("slurm", 0, None), ("slurm", "UNLIMITED", None), ("slurm", "infinite", None)),
        *(("sge", "INFINITY", None), ("pbs", "00:00:00", None)),
    ],
)
def test_workers_retire_before_any_wall_time_and_never_without_one(kind, walltime, lifetime):
    script = job_script(table(kind, **({} if walltime is None else {"walltime": walltime})))
    assert f"--lifetime {lifetime}s" in script if lifetime else "--lifetime" not in script


def test_htcondor_takes_a_wall_time():
    assert "--lifetime" not in job_script(table("htcondor", disk="1GB"))
    keys = {"disk": "1GB", "walltime": "01:00:00", "job_extra_directives": {"Rank": "Mips"}}
    script = job_script(table("htcondor", **keys))
    for part in ("--lifetime 3300s", "EnteredCurrentStatus > 3600", "Rank = Mips"):
        assert part in script


def test_the_sites_settings_come_after_the_files_and_before_ours():
    site = {"walltime": "04:00:00", "processes": 2, "shared-temp-directory": "/scratch"}
    site |= {"worker-extra-args": ["--resources", "A=1"]}
    site |= {"scheduler-options": {"interface": "ib0", "port": 8790}}
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        script, options = job_script(table()), job_options(table()).of_cluster
        own = job_options(table(processes=4, scheduler_options={"host": "127.0.0.1"})).of_cluster
    for part in ("-t 04:00:00", "--lifetime 14100s", "--nworkers 2", "--resources A=1"):
        assert part in script
    assert options["shared_temp_directory"] == "/scratch"
    off = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    assert options["scheduler_options"] == off | site["scheduler-options"]
    assert own["scheduler_options"] == off | {"host": "127.0.0.1", "port": 8790}
    assert own["processes"] == 4


def test_values_that_would_break_the_script():
    assert "\nmodule load python\n" in job_script(table(job_script_prologue="module load python"))
    assert "UNLIMITED" not in job_script(table("pbs", walltime="UNLIMITED"))
    for processes in (0, 9):
        with pytest.raises(ensembles.ExperimentError, match=r"cluster\.processes"):
            job_script(table(processes=processes))


def test_ctrl_c_keeps_its_meaning():
    script = """if True:
        import signal
        from ensembles.runner.job_options import _cluster_class
        signal.signal(signal.SIGINT, print)
        _cluster_class("slurm")
        assert signal.getsignal(signal.SIGINT) is print
    """
    subprocess.run([sys.executable, "-c", script], check=True)
