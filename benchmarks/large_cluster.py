"""10⁹ paths on 1,000 cores, from rates measured here: python -m benchmarks.large_cluster

A worker's costs are those of real blocks of the reference workload. The driver's depend on the
counts of blocks, slabs and tasks and not on their size, so they are its CPU time, scheduler
included, in a run on loopback that has a quarter of those counts, times four.
"""

import logging
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

from distributed import Client, LocalCluster

import ensembles
from benchmarks.timing import hardware, print_table, seconds
from benchmarks.workloads import REFERENCE
from ensembles.experiment.loading import read_experiment
from ensembles.runner.blocks import Destination, run_blocks
from ensembles.runner.plan import make_plan
from ensembles.runner.sizing import blocks_a_task, choose_layout
from ensembles.statistics.path_statistics import slab_paths
from ensembles.store.files import files_at
from ensembles.store.locking import owning
from ensembles.store.store import Store
from ensembles.workflow import finishing, running
from ensembles.workflow.box_reader import BoxReader
from ensembles.workflow.box_statistics import tallies_of
from ensembles.workflow.summarising import Summary

_PATHS, _CORES, _SHARE, _SAMPLE, _TINY = 10**9, 1000, 4, 8, 16
_PLAN = make_plan(read_experiment(REFERENCE.experiment(paths=_PATHS)))
_LAYOUT = choose_layout(_PLAN)
_BUNDLE = blocks_a_task(_LAYOUT.block_count, _CORES)


def _worker_seconds(folder: str) -> tuple[float, float, float, float]:
    """To start, to run a block, to read it for the statistics, and for the longest study."""
    store, blocks = Store(files_at(folder)), list(_LAYOUT.blocks_of(()))[:_SAMPLE]
    with owning(store.files) as token:
        own = _PLAN.variants[0].setup, _PLAN.constants, _LAYOUT
        first, *runs = (
            seconds(partial(run_blocks, *own, [block], Destination(store, token)))
            for block in (blocks[0], *blocks)
        )
    reader, running_one = BoxReader(store, _LAYOUT, (), blocks), sum(runs) / _SAMPLE
    setting = Summary(_PLAN, _LAYOUT).of_box(reader).setting
    reads = reader.over_time, partial(tallies_of, reader, setting)
    reading = sum(map(seconds, (*reads, partial(finishing._endings, reader, [0])))) / _SAMPLE
    study = max(map(seconds, running._studies(_PLAN)))
    return max(first - running_one, 0), running_one, reading, study


def _use_slabs_of(paths: int) -> None:
    for module in ("finishing", "box_statistics"):
        patch(f"ensembles.workflow.{module}.slab_paths", lambda _: paths).start()


def _idle_share() -> float:
    start = time.process_time()
    time.sleep(2)
    return (time.process_time() - start) / 2


def _driver_seconds(folder: str) -> tuple[float, float]:
    """While the blocks run, and before and after that."""
    simulate, marks, idle = running._simulate, list[float](), 0.0

    def mark() -> None:
        marks.append(time.process_time() - idle * time.perf_counter())

    def marked(*arguments: object) -> None:
        mark()
        simulate(*arguments)
        mark()

    changes: dict[str, Callable[..., object] | int] = {
        "runner.sizing._MOST_ROWS": _TINY,
        "workflow.running._simulate": marked,
        "workflow.running.blocks_a_task": lambda *_: _BUNDLE,
        "runner.cluster.Distributed.workers": _CORES // _SHARE,
        "workflow.finishing._MOST_PIECES": finishing._MOST_PIECES // _SHARE,
    }
    slab = slab_paths(_LAYOUT.species) // _LAYOUT.block_paths * _TINY
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=1, threads_per_worker=1, **loopback))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        for name, value in changes.items():
            stack.enter_context(patch(f"ensembles.{name}", value))
        _use_slabs_of(slab)
        client.run(_use_slabs_of, slab)
        # One worker takes far longer than a thousand, and an idle scheduler ticks all that time.
        idle = min(_idle_share() for _ in range(3))
        for blocks in (1, _LAYOUT.block_count // _SHARE):
            mark()
            experiment = REFERENCE.experiment(paths=blocks * _TINY)
            ensembles.run(experiment, f"{folder}/{blocks}", client, progress=False)
            mark()
    # The first run has what is paid only once, such as imports.
    once, whole, during = marks[3] - marks[0], marks[7] - marks[4], marks[6] - marks[5]
    return _SHARE * during, once + _SHARE * (whole - during)


def main() -> None:
    logging.getLogger("ensembles").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        start, block, reading, study = _worker_seconds(f"{folder}/worker")
        during, outside = _driver_seconds(f"{folder}/driver")
    count = _LAYOUT.block_count
    tasks = -(-count // _BUNDLE)
    ideal, rounds = count * block / _CORES, -(-tasks // _CORES) * _BUNDLE * block
    pieces = len(
        BoxReader(None, _LAYOUT, (), list(_LAYOUT.blocks())).pieces(finishing._MOST_PIECES)
    )
    # Each core's first task is handed out before that core can begin.
    simulating = max(during * _CORES / tasks + start + rounds, during + _BUNDLE * block, study)
    total = simulating + count * reading / pieces + outside
    rows = {
        f"a block of {_LAYOUT.block_paths:,} paths, on one core": block,
        f"{count:,} blocks, shared perfectly": ideal,
        f"{tasks:,} tasks of {_BUNDLE} blocks, in whole rounds": rounds,
        "a worker's compiling": start,
        "the longest side simulation, meanwhile": study,
        "the driver's work to hand the tasks out, meanwhile": during,
        "until the last block is stored": simulating,
        f"reading the blocks, in {pieces} pieces": count * reading / pieces,
        "the driver's work before and after": outside,
        "in all": total,
    }
    print(f"{hardware()}.\n")
    print_table(["", "s"], [[name, f"{value:.3g}"] for name, value in rows.items()])
    print(f"\nEfficiency: {ideal / total:.0%}")


if __name__ == "__main__":
    main()
