"""Child interpreters that run pickled tasks.

`multiprocessing` would run the user's script again in each, and leave them behind after a kill.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, Self

from ensembles import own_process


class Children:
    """Each imports the module `preloaded` as it starts."""

    def __init__(self, preloaded: str = __name__) -> None:
        self._script = f"from {__name__} import serve; serve({preloaded!r})"
        self._starting, self._is_stopped = threading.Lock(), False
        self._idle = queue.SimpleQueue[subprocess.Popen[bytes]]()
        self._all: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Once no thread is calling."""
        self.stop()
        for child in self._all:
            with suppress(OSError), child:
                pass

    def start(self, count: int) -> None:
        """Have so many, ahead of their tasks."""
        for _ in range(count - len(self._all)):
            self._idle.put(self._new())

    def call(self, task: Callable[[], Any]) -> Any:
        try:
            child = self._idle.get_nowait()
        except queue.Empty:
            child = self._new()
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

    def _new(self) -> subprocess.Popen[bytes]:
        with self._starting:
            if self._is_stopped:
                raise RuntimeError("the run has stopped")
            child = subprocess.Popen(
                [sys.executable, "-P", "-c", self._script],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                # Ctrl-C is for the parent to handle.
                start_new_session=True,
            )
            self._all.append(child)
        return child

    def stop(self) -> None:
        with self._starting:
            self._is_stopped = True
        for child in self._all:
            child.kill()


def serve(preloaded: str) -> None:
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
    own_process.claim()
    import_module(preloaded)
    own_process.finish_loading()
    while True:
        try:
            answer = pickle.dumps((pickle.loads(tasks.get())(), None))
        except Exception as error:
            answer = pickle.dumps((None, error))
        answers.write(answer)
        answers.flush()
