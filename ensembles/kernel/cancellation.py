"""Let one thread stop the compiled code that others are running, which no signal can reach."""

import threading
from concurrent.futures import CancelledError

import numpy as np

from ensembles.arrays import Integers

_thread = threading.local()


def new_flag() -> Integers:
    """A flag to share with worker threads; set its one element to stop them."""
    return np.zeros(1, dtype=np.int64)


_NEVER_SET = new_flag()


def obey(shared: Integers) -> None:
    """Make this thread's simulations watch a flag."""
    _thread.flag = shared


def flag() -> Integers:
    """The flag that this thread watches."""
    return getattr(_thread, "flag", _NEVER_SET)


def check() -> None:
    """Raise if this thread has been told to stop, so that cut-off paths are never stored."""
    if flag()[0]:
        raise CancelledError
