"""Run the same tasks on dask.distributed, through a client that is given or connected here."""

import operator
import queue
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from ensembles.errors import ExperimentError, needs_extra

T = TypeVar("T")

_TASKS_PER_THREAD = 3
# Every task is safe to repeat, and may fare better on another worker.
_RETRIES = 3
_SECONDS_A_COUNT = 2


class Distributed:
    """`say` is told when there is no worker to wait for."""

    def __init__(self, client: Any, say: Callable[[str], None] = lambda _: None) -> None:
        self._client, self._say = client, say
        self._threads, self._counted_at = -1, -float("inf")

    @property
    def workers(self) -> int:
        if time.monotonic() - self._counted_at > _SECONDS_A_COUNT:
            before, self._threads = self._threads, sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
            if before and not self._threads:
                self._say(f"Waiting for a worker to join {self._client.scheduler.address}.")
        return max(1, self._threads)

    def check_workers(self, check: Callable[[], None]) -> None:
        """Wait for a first worker, and run a check on all that are there."""
        # A cluster that adapts starts no worker until it has a task.
        self.run([int], lambda _: None)
        try:
            self._client.run(operator.call, check)
        except ModuleNotFoundError as error:
            raise ExperimentError(
                f"a worker cannot import {error.name}; install it there"
            ) from None
        except RuntimeError as error:
            raise ExperimentError(str(error)) from None
        except OSError:
            # A worker left meanwhile. Each task makes the check again.
            pass

    def run(self, tasks: Iterable[Callable[[], T]], finished: Callable[[T], None]) -> None:
        waiting, running, arrivals = iter(tasks), set[Any](), queue.SimpleQueue[Any]()
        try:
            while True:
                # Workers come and go; the window follows them.
                room = _TASKS_PER_THREAD * max(self.workers, 2) - len(running)
                for task in islice(waiting, max(room, 0)):
                    future = self._client.submit(operator.call, task, pure=False, retries=_RETRIES)
                    running.add(future)
                    future.add_done_callback(arrivals.put)
                if not running:
                    return
                try:
                    future = arrivals.get(timeout=_SECONDS_A_COUNT)
                except queue.Empty:
                    continue
                finished(future.result())
                running.remove(future)
                future.release()
        finally:
            if running and self._client.status == "running":
                self._client.cancel(list(running))


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    """A client of the scheduler at an address, or named in a scheduler file."""
    try:
        from distributed import Client
    except ImportError:
        raise needs_extra("cluster", "--scheduler") from None
    if Path(scheduler).is_file():
        where = {"scheduler_file": scheduler}
    elif re.search(r":\d+/?$", scheduler):
        where = {"address": scheduler}
    else:
        cause = f"{scheduler} is neither an address such as tcp://host:8786 nor a scheduler file"
        raise ExperimentError(cause, "--scheduler")
    with Client(**where, set_as_default=False) as client:
        yield client
