"""One run at a time in a folder, with a lock that dies with its run."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from filelock import FileLock, Timeout

from ensembles.errors import ExperimentError
from ensembles.store.files import PRIVATE, Files, LocalFiles, RemoteFiles

_OWNER = f"{PRIVATE}/owner.json"
_HEARTBEAT_SECONDS = 10
_STALE_SECONDS = 60


def current_token(files: Files) -> str | None:
    """The token of the run that owns the folder. A task of any other run must not write."""
    return _owner(files).get("token")


def is_live(files: Files) -> bool:
    """Whether some run is at work in the folder."""
    owner = _owner(files)
    if not owner:
        return False
    if owner["host"] == socket.gethostname() and os.name == "posix" and not _exists(owner["pid"]):
        return False
    return bool(time.time() - owner["time"] < _STALE_SECONDS)


@contextmanager
def owning(files: Files) -> Iterator[str]:
    """Hold the folder, and give this run's token.

    On a file system the kernel holds the lock. An object store has none, so there a run renews
    a lease; the token is what stops the loser of a close race.
    """
    token = uuid.uuid4().hex
    busy = ExperimentError(
        "another run is using this folder; wait for it, stop it, or choose another --out",
        source=files.location,
    )
    with ExitStack() as stack:
        if isinstance(files, LocalFiles):
            (files.root / PRIVATE).mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(FileLock(files.root / PRIVATE / "lock", timeout=0))
            except Timeout:
                raise busy from None
            except NotImplementedError:
                # Some cluster file systems are mounted without locks.
                if is_live(files):
                    raise busy from None
            with suppress(OSError):
                files.remove(f"{PRIVATE}/staging")
        elif isinstance(files, RemoteFiles) and is_live(files):
            raise busy
        _claim(files, token)
        stack.callback(_release, files, token)
        stack.enter_context(_heartbeat(files, token))
        yield token


def _owner(files: Files) -> dict[str, Any]:
    try:
        return dict(json.loads(files.read(_OWNER) or b"{}"))
    except ValueError:
        return {}


def _exists(pid: int) -> bool:
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    except PermissionError:
        pass
    return True


def _claim(files: Files, token: str) -> None:
    owner = {"token": token, "host": socket.gethostname(), "pid": os.getpid(), "time": time.time()}
    files.write(_OWNER, json.dumps(owner).encode())


def _release(files: Files, token: str) -> None:
    with suppress(OSError):
        if current_token(files) == token:
            files.remove(_OWNER)


@contextmanager
def _heartbeat(files: Files, token: str) -> Iterator[None]:
    finished = threading.Event()

    def renew() -> None:
        while not finished.wait(_HEARTBEAT_SECONDS):
            with suppress(OSError):
                if current_token(files) == token:
                    _claim(files, token)

    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
