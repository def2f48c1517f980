"""One run at a time in a folder, with a lock that dies with its run.

A run holds a lease, which it renews. Leases are numbered, and the highest counts. To take the
folder is to create the next one, which only one run can do. Where the file system has locks, one
is held too, so that the lease of a run that died on this machine need not be waited out.
"""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from filelock import FileLock, Timeout

from ensembles.errors import ExperimentError
from ensembles.store.files import PRIVATE, Files, LocalFiles

_LEASES = f"{PRIVATE}/leases"
_HEARTBEAT_SECONDS = 10
_STALE_SECONDS = 60
_MOMENT, _SECONDS_TO_RELEASE = 0.1, 5


def current_token(files: Files) -> str | None:
    """The token of the run that owns the folder. A task of any other run must not write."""
    return _latest(files)[1].get("token")


def is_live(files: Files) -> bool:
    """Whether some run is at work in the folder."""
    return _seconds_left(_latest(files)[1]) > 0


@contextmanager
def owning(files: Files) -> Iterator[str]:
    """Hold the folder, and give this run's token."""
    with ExitStack() as stack:
        has_lock = isinstance(files, LocalFiles) and _lock(files, stack)
        number, earlier = _latest(files)
        # Some mounts keep their locks within one machine, so a lock says nothing of another.
        is_here = earlier.get("host") == socket.gethostname()
        is_dead = has_lock and earlier.get("has_lock") and is_here
        if not is_dead and (left := _seconds_left(earlier)) > 0:
            more = f"; if it has died on {earlier['host']}, the folder is free in {left:.0f} s"
            raise _busy(files, more * (not is_here))
        key, token = f"{_LEASES}/{number + 1}", uuid.uuid4().hex
        own = {"token": token, "host": socket.gethostname(), "pid": os.getpid()}

        def lease() -> bytes:
            return json.dumps({**own, "has_lock": has_lock, "time": time.time()}).encode()

        def renew() -> None:
            if current_token(files) == token:
                files.write(key, lease())

        files.create(key, lease())
        if current_token(files) != token:
            raise _busy(files)
        stack.enter_context(_heartbeat(renew, lambda: _release(files, key)))
        with suppress(OSError):
            for older in (n for n in _numbers(files) if n <= number):
                files.remove(f"{_LEASES}/{older}")
            if isinstance(files, LocalFiles):
                files.remove(f"{PRIVATE}/staging")
        yield token


def _busy(files: Files, more: str = "") -> ExperimentError:
    cause = "another run is using this folder; wait for it, stop it, or choose another --out"
    return ExperimentError(cause + more, source=files.location)


def _lock(files: LocalFiles, stack: ExitStack) -> bool:
    """False on a file system that is mounted without locks."""
    (files.root / PRIVATE).mkdir(parents=True, exist_ok=True)
    try:
        # The fallback, a file's mere presence, would outlive a run that died on another machine.
        lock = FileLock(files.root / PRIVATE / "lock", timeout=0, fallback_to_soft=False)
        stack.enter_context(lock)
    except Timeout:
        raise _busy(files) from None
    except (OSError, NotImplementedError):
        return False
    return True


def _numbers(files: Files) -> list[int]:
    return [int(name) for name in files.names(_LEASES) if name.isdecimal()]


def _latest(files: Files) -> tuple[int, dict[str, Any]]:
    """The highest lease and its number. It is empty if it was released, or there is none."""
    for _ in range(20):
        if not (number := max(_numbers(files), default=0)):
            break
        with suppress(ValueError, TypeError):
            return number, dict(json.loads(files.read(f"{_LEASES}/{number}") or b""))
        # It is just being written or replaced, or else a power cut left it empty.
        time.sleep(_MOMENT)
    return number, {}


def _seconds_left(lease: dict[str, Any]) -> float:
    if not lease:
        return 0
    if lease["host"] == socket.gethostname() and os.name == "posix" and not _exists(lease["pid"]):
        return 0
    # A clock that is far ahead must not hold the folder for as long.
    age = time.time() - lease["time"]
    return float(_STALE_SECONDS - age) if abs(age) < _STALE_SECONDS else 0


def _exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True


def _release(files: Files, key: str) -> None:
    """The file stays, so that numbers only rise."""
    with suppress(OSError):
        if files.read(key) is not None:
            files.write(key, b"{}")


@contextmanager
def _heartbeat(renew: Callable[[], None], release: Callable[[], None]) -> Iterator[None]:
    finished = threading.Event()

    def beat() -> None:
        while not finished.wait(_HEARTBEAT_SECONDS):
            # Whatever went wrong, the next beat may get through.
            with suppress(Exception):
                renew()
        release()

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        # In an outage, the lease will lapse by itself.
        thread.join(_SECONDS_TO_RELEASE)
