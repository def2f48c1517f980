"""Savings for a process of our own, which would surprise a program that had imported us."""

import gc
import os
import sys

# New objects between collections. The libraries make most of a million, and none is garbage.
_WHILE_LOADING, _AFTERWARDS = 1_000_000, 200_000
_is_claimed = False


def claim() -> None:
    """Before the libraries load."""
    global _is_claimed
    _is_claimed = True
    gc.set_threshold(_WHILE_LOADING)
    # A thread that is back from compiled code waits this long for one that is importing.
    sys.setswitchinterval(0.001)
    # Or the idle threads of NumPy and SciPy spin, on cores that have other work.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")


def is_claimed() -> bool:
    return _is_claimed


def finish_loading() -> None:
    """What is there now is never searched for garbage."""
    gc.freeze()
    gc.set_threshold(_AFTERWARDS)
