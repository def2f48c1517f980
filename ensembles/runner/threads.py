"""Run tasks on this machine with Dask's threaded scheduler: no set-up and no open port."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from typing import Any, Protocol, TypeVar

import dask.threaded
from dask.system import CPU_COUNT

from ensembles.kernel import cancellation
from ensembles.runner.children import Children
from ensembles.runner.interpreters import Interpreters

T = TypeVar("T")

_TASKS_PER_THREAD = 128


class Executor(Protocol):
    @property
    def workers(self) -> int:
        """How many tasks can run at once, as things stand."""

    def run(self, tasks: Iterable[Callable[[], T]], finished: Callable[[T], None]) -> None:
        """Run the tasks, only so many in hand at once, and pass on each result as it comes."""


class Threads:
    def __init__(self, workers: int | None = None) -> None:
        self.workers = workers or CPU_COUNT

    def run(self, tasks: Iterable[Callable[[], T]], finished: Callable[[T], None]) -> None:
        def after_task(key: object, result: T, *_: Any) -> None:
            finished(result)

        waiting, stop = iter(tasks), cancellation.new_flag()
        with (
            Children() as children,
            ThreadPoolExecutor(
                self.workers, initializer=cancellation.obey, initargs=(stop,)
            ) as pool,
        ):
            interpreters = Interpreters(children)
            try:
                while window := list(islice(waiting, _TASKS_PER_THREAD * self.workers)):
                    # Dask starts independent tasks from the last key down.
                    graph = {
                        ("task", f"{len(window) - i:09d}"): (partial(interpreters.call, task),)
                        for i, task in enumerate(window)
                    }
                    hooks = [(None, None, None, after_task, None)]
                    dask.threaded.get(graph, list(graph), pool=pool, callbacks=hooks, chunksize=1)
            finally:
                stop[0] = 1
                children.stop()
