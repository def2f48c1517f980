"""The task that runs one block and writes its chunks. Running it twice does no harm."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles._version import __version__
from ensembles.arrays import Floats
from ensembles.kernel.moments import moments_of
from ensembles.kernel.paths import Paths
from ensembles.model.constants import Constants
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import simulate
from ensembles.store.layout import MOMENTS, PARTIAL_MOMENTS, Block, Layout
from ensembles.store.locking import current_token
from ensembles.store.store import Store, encode_block


def check_version(drivers: str) -> None:
    if drivers != __version__:
        raise RuntimeError(
            f"a worker runs ensembles {__version__} and the driver {drivers}; "
            "install the same version everywhere"
        )


@dataclass(frozen=True)
class Destination:
    """A store, and the run that may write to it."""

    store: Store
    token: str
    version: str = __version__

    def check(self) -> None:
        """Raise unless this process runs the driver's version and sees its folder."""
        check_version(self.version)
        if current_token(self.store.files) != self.token:
            raise RuntimeError(
                f"a worker cannot see this run's folder {self.store.files.location}: it must be "
                "on a shared file system or in an object store, and no other run may take it over"
            )


def run_block(
    setup: Setup, constants: Constants, layout: Layout, block: Block, to: Destination | None
) -> dict[str, bytes]:
    """Gives the files that are still to be written: all of them if there is no destination."""
    if to:
        to.check()
    kept = max(0, min(layout.kept, block.paths.stop) - block.paths.start)
    paths = simulate(setup, constants, block.paths, fields=kept)
    files = encode_block(layout, block, _arrays(setup, layout, paths, constants.size, kept))
    if to is None:
        return files
    # A task can outlive its run. It must not then undo the work of a later one.
    to.check()
    for key, data in files.items():
        to.store.write(key, data)
    return {}


def _arrays(
    setup: Setup, layout: Layout, paths: Paths, points: int, kept: int
) -> dict[str, NDArray[Any]]:
    n, clock = layout.species, setup.clock
    averages = paths.averages(clock)
    by_row: dict[str, NDArray[Any]] = {
        "initial": paths.initial,
        "final": paths.final,
        "minimum": paths.unless_failed(paths.minimum),
        "continuous_minimum": paths.unless_failed(paths.continuous_minimum),
        "time_average": averages[:, :n],
        "time_average_trend": paths.unless_failed(paths.trends(clock)[:, :n]),
        "extinction_time": paths.extinction_time,
        "zero_hits": paths.zero_hits,
        "observed": averages[:, n:],
        "failed": paths.failed,
        "done": np.ones(len(averages), dtype=bool),
    }
    if layout.in_logs:
        logs = np.full(paths.final.shape, np.nan) if paths.log_final is None else paths.log_final
        by_row["log_final"] = paths.unless_failed(logs)
    count = len(averages) // points
    arrays = {name: rows.reshape(points, count, *rows.shape[1:]) for name, rows in by_row.items()}
    if paths.fields is None:
        arrays["trajectory"] = paths.saved.reshape(points, count, -1, n)[:, :kept]
    else:
        arrays["trajectory"] = paths.fields.reshape(points, kept, *paths.fields.shape[1:])
    arrays[PARTIAL_MOMENTS] = _moments(layout, paths, points, clock.times)[:, None]
    return arrays


def _moments(layout: Layout, paths: Paths, points: int, times: Floats) -> Floats:
    """Shape (point, moment, time, column); see `layout.MOMENTS`."""
    series = [part for part in (paths.saved, paths.squares, paths.unevenness) if part is not None]
    moments = np.zeros((len(MOMENTS), points, layout.saves, layout.series_columns))
    parts = [moments_of(part, points).reshape(3, points, layout.saves, -1) for part in series]
    np.concatenate(parts, axis=3, out=moments[:3])
    deaths = np.column_stack([paths.extinction_time, np.fmin.reduce(paths.extinction_time, axis=1)])
    count, failed = len(deaths) // points, np.flatnonzero(paths.failed)
    lost_at = np.full(len(deaths), layout.saves)
    lost_at[failed] = np.isnan(paths.saved[failed, :, 0]).argmax(axis=1)

    def by_each_time(slots: NDArray[np.intp]) -> NDArray[np.intp]:
        bins = np.arange(len(slots)) // count * (layout.saves + 1) + slots
        tally = np.bincount(bins, minlength=points * (layout.saves + 1))
        return tally.reshape(points, -1)[:, :-1].cumsum(axis=1)

    for column, death in enumerate(deaths.T):
        # NaN, a survivor, sorts after every time.
        dead_at = np.searchsorted(times, death)
        moments[3, :, :, column] = count - by_each_time(np.minimum(dead_at, lost_at))
        moments[4, :, :, column] = by_each_time(dead_at)
    return moments.swapaxes(0, 1)
