"""What limits a large cluster: python -m benchmarks.task_rate

The driver hands out blocks that do next to nothing, to one worker on loopback; then it computes
the statistics of the reference workload's stored paths.
"""

import logging
import tempfile
from functools import partial
from itertools import repeat

import numpy as np
from distributed import Client, LocalCluster

import ensembles
from benchmarks.timing import hardware, print_table, seconds
from benchmarks.workloads import REFERENCE
from ensembles.runner.cluster import Distributed
from ensembles.workflow.box_reader import BoxReader
from ensembles.workflow.opening import store_at, stored_plan
from ensembles.workflow.summarising import Summary

_TASKS, _PATHS = 2000, 10**6


def main() -> None:
    logging.getLogger("ensembles").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        ensembles.run(REFERENCE.experiment(paths=_PATHS, dt=0.5), folder, progress=False)
        store = store_at(folder)
        plan, layout = stored_plan(store), store.existing_root().layout
        reader = BoxReader(store, layout, (), list(layout.blocks()))
        statistics = seconds(lambda: Summary(plan, layout).of_box(reader, lambda *_: None))
    payload = plan.variants[0].setup, plan.constants.take(np.array([0])), layout
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=8, **loopback) as cluster,
        Client(cluster) as client,
    ):
        run = partial(Distributed(client).run, finished=lambda _: None)
        run([partial(len, payload)])
        handing_out = seconds(lambda: run(repeat(partial(len, payload), _TASKS)))
    print(f"{hardware()}.\n")
    print_table(
        ["tasks a second", "statistics, µs a path"],
        [[f"{_TASKS / handing_out:,.0f}", f"{1e6 * statistics / _PATHS:.2f}"]],
    )


if __name__ == "__main__":
    main()
