"""Run the same tasks on dask.distributed, through a client that is given or connected here."""

import operator
import pickle
import queue
import re
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from ensembles.errors import ExperimentError, needs_extra

T = TypeVar("T")

_TASKS_PER_THREAD, _BATCH = 3, 64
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
        first = self._client.submit(int, pure=False)
        while self.workers and not first.done():
            with suppress(TimeoutError):
                first.result(timeout=_SECONDS_A_COUNT)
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
                # A batch costs the scheduler little more than one task does.
                if room >= min(self.workers, _BATCH):
                    for future in self._submit(islice(waiting, room)):
                        running.add(future)
                        future.add_done_callback(arrivals.put)
                if not running:
                    return
                try:
                    done = [arrivals.get(timeout=_SECONDS_A_COUNT)]
                except queue.Empty:
                    continue
                done += [arrivals.get() for _ in range(min(arrivals.qsize(), _BATCH))]
                for future, result in zip(done, self._client.gather(done), strict=True):
                    finished(result)
                    running.remove(future)
                    future.release()
        except CancelledError:
            raise RuntimeError("the connection to the scheduler was lost") from None
        finally:
            if running and self._client.status == "running":
                self._client.cancel(list(running))

    def _submit(self, tasks: Iterable[Callable[[], object]]) -> list[Any]:
        """As bytes, which the scheduler passes on without unpacking a model for each."""
        from distributed.protocol.pickle import dumps

        packed = [dumps(task) for task in tasks]
        options = {"pure": False, "retries": _RETRIES}
        return list(self._client.map(_unpack_and_call, packed, **options)) if packed else []


def _unpack_and_call(task: bytes) -> object:
    return pickle.loads(task)()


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
