"""This checkout beside an earlier commit: python -m benchmarks.against_revision REVISION

Each is a warm process of its own, and they take turns. Further arguments name the workloads, or
experiment files. `sweep_command` and `template_command` time a new process, up to its report.
"""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from json import dumps
from pathlib import Path

from benchmarks.timing import command_seconds, hardware, print_table
from benchmarks.workloads import WORKLOADS

_ROUNDS = 21
_ROOT = Path(__file__).parent.parent
_RUNNER = """
import json, logging, sys, tempfile, time
import ensembles
logging.getLogger("ensembles").setLevel(logging.ERROR)
for line in sys.stdin:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        ensembles.run(json.loads(line), folder, workers=2, progress=False)
        print(time.perf_counter() - start, flush=True)
"""


def _runner(checkout: Path | str) -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-c", _RUNNER],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _command_seconds(checkout: Path | str, name: str) -> float:
    """Each checkout runs its own template."""
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"PYTHONPATH": str(checkout)}
        command = partial(command_seconds, "-m", "ensembles", cwd=folder, env=env)
        file = str(_ROOT / "experiments/noise_sweep.toml")
        if name == "template_command":
            command("new", file := "model.toml")
        return command("run", file, "--out", "out")


def _seconds(runner: subprocess.Popen[str], name: str) -> float:
    experiment = WORKLOADS[name].experiment() if name in WORKLOADS else str(Path(name).absolute())
    print(dumps(experiment), file=runner.stdin, flush=True)
    return float(runner.stdout.readline())


def _row(name: str, earlier: Callable[[], float], ours: Callable[[], float]) -> list[str]:
    rounds = []
    for turn in range(1 + int(os.environ.get("ROUNDS", _ROUNDS))):
        order = (earlier, ours) if turn % 2 else (ours, earlier)
        times = {trial: trial() for trial in order}
        rounds.append((times[earlier], times[ours], times[ours] / times[earlier]))
    # The first round compiles.
    then, now, ratios = zip(*rounds[1:], strict=True)
    low, middle, high = statistics.quantiles(ratios)
    medians = (f"{statistics.median(times):.2f}" for times in (then, now))
    return [name, *medians, f"{middle:.3f}", f"{low:.3f} to {high:.3f}"]


def main(revision: str, *names: str) -> None:
    archive = subprocess.check_output(["git", "archive", revision, "ensembles"], cwd=_ROOT)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        runners = {place: stack.enter_context(_runner(place)) for place in (folder, _ROOT)}

        def trial(place: Path | str, name: str) -> Callable[[], float]:
            if name in ("sweep_command", "template_command"):
                return partial(_command_seconds, place, name)
            return partial(_seconds, runners[place], name)

        rows = [
            _row(name, trial(folder, name), trial(_ROOT, name))
            for name in names or ("reference", "lotka_volterra")
        ]
    print(f"Medians. {hardware()}.\n")
    print_table(["", f"{revision}, s", "now, s", "ratio", "its quartiles"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
