"""More interpreters, for tasks that spend their time in Python and so gain nothing from threads.

`multiprocessing` would run the user's script again in each, and leave them behind after a kill.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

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

    def __init__(self, is_patient: bool = True) -> None:
        self._here, self._starting = threading.Lock(), threading.Lock()
        self._idle = queue.SimpleQueue[subprocess.Popen[bytes]]()
        self._children: list[subprocess.Popen[bytes]] = []
        self._waited, self._is_closed = 0.0 if is_patient else _PATIENCE, False

    def call(self, task: Callable[[], T]) -> T:
        if not isinstance(task, Interpreted):
            return task()
        began = time.monotonic()
        is_here = self._here.acquire(timeout=max(_PATIENCE - self._waited, 0))
        self._waited += time.monotonic() - began
        if not is_here:
            return self._in_a_child(task)  # type: ignore[no-any-return]
        try:
            return task()  # type: ignore[no-any-return]
        finally:
            self._here.release()

    def _in_a_child(self, task: Callable[[], Any]) -> Any:
        child = self._child()
        assert child.stdin
        assert child.stdout
        try:
            pickle.dump(pickle.dumps(task), child.stdin)
            child.stdin.flush()
            result, error = pickle.load(child.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise RuntimeError(
                f"a worker process ended with status {child.wait()}, perhaps for lack of memory; "
                "run again to resume, and with one worker to start no such process"
            ) from None
        self._idle.put(child)
        if error:
            raise error
        return result

    def _child(self) -> subprocess.Popen[bytes]:
        with suppress(queue.Empty):
            return self._idle.get_nowait()
        with self._starting:
            if self._is_closed:
                raise RuntimeError("the run has stopped")
            child = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                # Ctrl-C is for the parent to handle.
                start_new_session=True,
            )
            self._children.append(child)
        return child

    def stop(self) -> None:
        with self._starting:
            self._is_closed = True
        for child in self._children:
            child.kill()

    def close(self) -> None:
        """Once no thread is calling."""
        for child in self._children:
            with suppress(OSError), child:
                pass


def serve() -> None:
    """A child's whole life. It ends as soon as its parent does, even in the middle of a task."""
    tasks, answers = queue.SimpleQueue[bytes](), os.fdopen(os.dup(1), "wb")
    # Compiled libraries print, too.
    os.dup2(2, 1)
    # On Windows, loading a library waits for any read of the standard input to end.
    orders = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                tasks.put(pickle.load(orders))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            answer = pickle.dumps((pickle.loads(tasks.get())(), None))
        except Exception as error:
            answer = pickle.dumps((None, error))
        answers.write(answer)
        answers.flush()
