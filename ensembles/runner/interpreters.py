"""More interpreters, for tasks that spend their time in Python and so gain nothing from threads."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Generic, TypeVar

from ensembles.runner.children import Children

T = TypeVar("T")

# Threads wait this long in all, about what an interpreter takes to start, before they start any.
_PATIENCE = 2.0


@dataclass(frozen=True)
class Interpreted(Generic[T]):
    """Marks such a task. It must pickle."""

    task: Callable[[], T]

    def __call__(self) -> T:
        return self.task()


class Interpreters:
    """One task at a time runs in this process, and each of the others in a child."""

    def __init__(self, children: Children) -> None:
        self._children, self._here, self._waited = children, threading.Lock(), 0.0

    def call(self, task: Callable[[], T]) -> T:
        if not isinstance(task, Interpreted):
            return task()
        began = time.monotonic()
        is_here = self._here.acquire(timeout=max(_PATIENCE - self._waited, 0))
        self._waited += time.monotonic() - began
        if not is_here:
            return self._children.call(task)  # type: ignore[no-any-return]
        try:
            return task()  # type: ignore[no-any-return]
        finally:
            self._here.release()


@contextmanager
def shared(
    tasks: Iterable[Callable[[], T]], children: Children, count: int, finished: Callable[[T], None]
) -> Iterator[None]:
    """`count` children take the tasks as this thread makes them, and go on during the block.

    After it, this thread helps, from the last task.
    """
    if not count:
        for task in tasks:
            finished(task())
        yield
        return
    children.start(count)
    with ThreadPoolExecutor(count) as pool:
        try:
            given = [(task, pool.submit(children.call, task)) for task in tasks]
            yield
            while given:
                task, future = given.pop()
                finished(task() if future.cancel() else future.result())
        except BaseException:
            children.stop()
            raise
