"""What the benchmarks share."""

import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import ensembles
from ensembles.kernel.machine import current_target

CORES = sorted(os.sched_getaffinity(0))[:2]


def hardware() -> str:
    names = [
        line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line
    ]
    cpu = names[0].partition(": ")[2] if names else platform.machine()
    bits = current_target().register_bits
    return f"{cpu}, {bits}-bit vectors, {len(CORES)} cores, Python {platform.python_version()}"


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def run_seconds(experiment: Mapping[str, Any], workers: int) -> float:
    """A whole run into a new folder: checks, statistics and storage included, report not."""
    with tempfile.TemporaryDirectory() as folder:
        return seconds(lambda: ensembles.run(experiment, folder, workers=workers, progress=False))


def command_seconds(*arguments: str, **options: Any) -> float:
    """A new Python process, from start to exit. `options` are for `subprocess.run`."""
    call = [sys.executable, *arguments]
    return seconds(lambda: subprocess.run(call, check=True, capture_output=True, **options))


def interleaved(trials: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Medians, with the trials taking turns so that a noisy spell falls on all of them."""
    results = [{name: trial() for name, trial in trials.items()} for _ in range(rounds)]
    return {name: statistics.median(result[name] for result in results) for name in trials}


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print(flush=True)
