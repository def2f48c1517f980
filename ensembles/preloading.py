"""Import libraries on the side, while a run's compiled code leaves the interpreter idle."""

import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import import_module

from ensembles import own_process

# Seaborn, pandas and xarray load these if they can, for features that a report does not use.
_OPTIONAL = ("dask.array", "pyarrow", "scipy.cluster", "scipy.stats", "statsmodels")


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
        if own_process.is_claimed():
            if xarray := sys.modules.get("xarray"):
                # It looks for dask.array at its first selection.
                xarray.DataArray([0], {"x": [0]}, "x").isel(x=0)
            own_process.finish_loading()

    thread = threading.Thread(target=load)
    if own_process.is_claimed():
        sys.meta_path.insert(0, _Refusal(thread))
    thread.start()
    try:
        yield
    except BaseException:
        has_failed.set()
        raise
    finally:
        thread.join()
