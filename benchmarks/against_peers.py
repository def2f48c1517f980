"""Warm throughput beside the peers: python -m benchmarks.against_peers [workload …] [--loops-only]

A peer runs as one process pinned to each core, which gives it perfect scaling whether or not
it has threads of its own. It runs fewer paths than we do, and computes no statistics.
"""

import argparse
import importlib
import logging
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from itertools import count
from typing import Any

import numpy as np

import ensembles
from benchmarks.peers import PEERS
from benchmarks.timing import CORES, hardware, interleaved, print_table, run_seconds, seconds
from benchmarks.workloads import WORKLOADS, Workload

_seeds = count(1)
_LARGEST_GAP = 4.5
_LOOPS = ("NumPy loop", "C loop")


def _paths(peer: str, workload: Workload) -> int:
    return max(PEERS[peer][1] // (4 if workload.in_logs else 1), 4)


@cache
def _prepared(peer: str, name: str) -> Any:
    module = importlib.import_module(f"benchmarks.peers.{PEERS[peer][0]}")
    return module.prepare(WORKLOADS[name], _paths(peer, WORKLOADS[name]))


def _finals(peer: str, name: str, seed: int) -> np.ndarray | None:
    if (run := _prepared(peer, name)) is None:
        return None
    final = run(seed)[-1]
    assert final.dtype == np.float64
    return np.exp(final) if WORKLOADS[name].in_logs else np.maximum(final, 0)


def _on_cores(pools: list[ProcessPoolExecutor], peer: str, name: str) -> list[Any]:
    futures = [pool.submit(_finals, peer, name, next(_seeds)) for pool in pools]
    return [future.result() for future in futures]


def _check_agreement(peer: str, theirs: np.ndarray, ours: np.ndarray, workload: Workload) -> None:
    """Mean final states, in standard errors. `ours` is by (species, point, path)."""
    # A sweep's points share their noise, so its paths are the independent units.
    units = ours.mean(axis=1)
    independent = theirs.shape[1] / (16 if peer == "pyito" and ours.shape[1] > 1 else 1)
    variance = units.var(axis=1, ddof=1) / units.shape[1] + ours.var(axis=(1, 2)) / independent
    gap = abs(theirs.mean(axis=1) - units.mean(axis=1)) / np.sqrt(variance)
    if not gap.max() < _LARGEST_GAP:
        raise SystemExit(f"{peer} disagrees on {workload.name} by {gap.max():.1f} standard errors")


def measure(workload: Workload, peers: list[str], rounds: int) -> dict[str, float]:
    """Nanoseconds of wall time for one path-step."""
    experiment = workload.experiment()
    ours = ensembles.run(experiment, progress=False).final.transpose("species", ...).values
    ours = ours.reshape(len(ours), -1, ours.shape[-1])
    trials = {
        "ensembles": lambda: run_seconds(experiment, len(CORES)) / workload.path_steps,
        "ensembles, one core": lambda: run_seconds(experiment, 1) / workload.path_steps,
    }

    def trial(pools: list[ProcessPoolExecutor], peer: str) -> float:
        steps = len(pools) * _paths(peer, workload) * workload.steps
        return seconds(lambda: _on_cores(pools, peer, workload.name)) / steps

    with ExitStack() as stack:
        for peer in peers:
            pools = []
            for core in CORES:
                # Pinned from birth, so that its libraries start one thread.
                os.sched_setaffinity(0, {core})
                pools.append(
                    stack.enter_context(
                        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
                    )
                )
                pools[-1].submit(int).result()
            os.sched_setaffinity(0, CORES)
            finals = _on_cores(pools, peer, workload.name)
            if finals[0] is not None:
                _check_agreement(peer, np.concatenate(finals, axis=1), ours, workload)
                trials[peer] = partial(trial, pools, peer)
                if peer in _LOOPS:
                    trials[f"{peer}, one core"] = partial(trial, pools[:1], peer)
        return {name: 1e9 * value for name, value in interleaved(trials, rounds).items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=list(WORKLOADS))
    parser.add_argument("--loops-only", action="store_true", help="NumPy and C need no extra")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    logging.getLogger("ensembles").setLevel(logging.ERROR)
    peers = list(_LOOPS if arguments.loops_only else PEERS)
    results = [measure(WORKLOADS[name], peers, arguments.rounds) for name in arguments.workloads]

    def cell(result: dict[str, float], name: str) -> str:
        if name not in result:
            return "cannot"
        ours = result["ensembles, one core" if name.endswith("one core") else "ensembles"]
        time = f"{result[name]:,.{2 if result[name] < 10 else 0}f}"
        return time if name.startswith("ensembles") else f"{time} ({result[name] / ours:,.2f}×)"

    print(f"ns a path-step, and that over ours on as many cores. {hardware()}.\n")
    names = ["ensembles", *peers, "ensembles, one core", *(f"{loop}, one core" for loop in _LOOPS)]
    print_table(
        ["", *arguments.workloads], [[name, *(cell(r, name) for r in results)] for name in names]
    )


if __name__ == "__main__":
    main()
