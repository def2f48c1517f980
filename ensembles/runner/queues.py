"""Ask a queue which of the user's jobs it has, and which of those still wait for their turn."""

import getpass
import re
import subprocess
from dataclasses import dataclass

_SECONDS_TO_ANSWER = 60


@dataclass(frozen=True)
class _Listing:
    """The command takes the user's name last, and prints a line for each job, its number first."""

    command: tuple[str, ...]
    state_column: int
    waiting: tuple[str, ...]


_LISTINGS = {
    "slurm": _Listing(
        ("squeue", "--all", "--noheader", "--format=%i %T", "--user"),
        1,
        ("PENDING", "CONFIGURING", "REQUEUED", "SUSPENDED"),
    ),
    "pbs": _Listing(("qstat", "-u"), -2, ("Q", "W", "H", "T", "S")),
    "sge": _Listing(("qstat", "-u"), 4, ("qw", "hqw", "Rq", "hRwq", "t", "s", "S")),
    "lsf": _Listing(("bjobs", "-w", "-u"), 2, ("PEND", "PSUSP", "SSUSP", "WAIT", "PROV")),
    "htcondor": _Listing(("condor_q", "-af", "ClusterId", "JobStatus", "-submitter"), 1, ("1",)),
}


def job_number(job_id: str) -> str:
    return re.split(r"\D", job_id)[0]


def listed_jobs(kind: str) -> dict[str, bool] | None:
    """Whether each job, by number, is waiting. None if the queue cannot be asked."""
    if not (listing := _LISTINGS.get(kind)):
        return {}
    try:
        answer = subprocess.run(
            [*listing.command, getpass.getuser()],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SECONDS_TO_ANSWER,
            check=False,
        )
    except (OSError, KeyError, subprocess.TimeoutExpired):
        return None
    # To LSF an empty list is an error.
    if answer.returncode and "job found" not in answer.stderr:
        return None
    return {
        job_number(words[0]): words[listing.state_column] in listing.waiting
        for words in map(str.split, answer.stdout.splitlines())
        if len(words) > abs(listing.state_column) and job_number(words[0])
    }
