"""Import libraries on the side, while a run's compiled code leaves the interpreter idle."""

import gc
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module

# Seaborn, pandas and xarray load these if they can, for features that a report does not use.
_OPTIONAL = ("dask.array", "pyarrow", "scipy.cluster", "scipy.stats", "statsmodels")
# New objects between collections. The libraries make most of a million, and none is garbage.
_WHILE_LOADING, _AFTERWARDS = 1_000_000, 200_000
_is_our_process = False


def claim_the_process() -> None:
    """Allow savings that would surprise a program that had imported us."""
    global _is_our_process
    _is_our_process = True
    gc.set_threshold(_WHILE_LOADING)


class _Refusal:
    """An import hook. It acts in one thread, so the run can still import whatever it needs."""

    def __init__(self, thread: threading.Thread) -> None:
        self._thread = thread

    def find_spec(self, name: str, *_: object) -> None:
        if name in _OPTIONAL and threading.current_thread() is self._thread:
            raise ModuleNotFoundError(f"{name} is left out to save time", name=name)


@contextmanager
def preloading(modules: Sequence[str]) -> Iterator[None]:
    """They are loaded by the end of the block, unless it raises."""
    has_failed = threading.Event()

    def load() -> None:
        for name in modules:
            # Whoever needs the module meets the same error, and can report it.
            with suppress(Exception):
                if not has_failed.is_set():
                    import_module(name)
        if _is_our_process:
            if xarray := sys.modules.get("xarray"):
                # It looks for dask.array at its first selection.
                xarray.DataArray([0], {"x": [0]}, "x").isel(x=0)
            gc.freeze()
            gc.set_threshold(_AFTERWARDS)

    thread = threading.Thread(target=load)
    if _is_our_process:
        sys.meta_path.insert(0, _Refusal(thread))
    thread.start()
    try:
        yield
    except BaseException:
        has_failed.set()
        raise
    finally:
        thread.join()
