"""The task that runs blocks and writes their chunks. Running it twice does no harm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles._version import __version__
from ensembles.arrays import Floats
from ensembles.kernel.histogram import histograms_of
from ensembles.kernel.moments import compile_moments, moments_of
from ensembles.kernel.order import in_order
from ensembles.model.constants import Constants
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import Paths, simulate
from ensembles.store.layout import (
    EXTENTS,
    HISTOGRAMS,
    MOMENTS,
    ORDER,
    PARTIAL_MOMENTS,
    Block,
    Layout,
)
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
        token, place = current_token(self.store.files), self.store.files.location
        if token is None:
            raise RuntimeError(
                f"a worker cannot see this run's folder {place}: it must be on a shared file "
                "system or in an object store, and no other run may take it over"
            )
        if token != self.token:
            raise RuntimeError(f"another run has taken over {place}, so this one writes no more")

    def write(self, files: Mapping[str, bytes]) -> None:
        # A task can outlive its run. It must not then undo the work of a later one.
        self.check()
        for key, data in files.items():
            self.store.write(key, data)


def run_blocks(
    setup: Setup,
    constants: Constants,
    layout: Layout,
    blocks: Sequence[Block],
    to: Destination | None,
) -> list[dict[str, bytes]]:
    """The same paths in several boxes, with `constants` for all their points in turn.

    Gives each block's files that are still to be written: all of them if there is no destination.
    """
    if to:
        to.check()
    compile_moments()
    numbers, first, left = blocks[0].paths, 0, []
    kept = max(0, min(layout.kept, numbers.stop) - numbers.start)
    together = simulate(setup, constants, numbers, fields=kept)
    for block in blocks:
        points = layout.points_of(block.box).size
        rows = slice(first, first := first + points * len(numbers))
        paths = together.part(rows) if len(blocks) > 1 else together
        arrays = _arrays(setup, layout, paths, points, kept)
        arrays |= _distributions(setup, layout, paths, points, numbers.start)
        files = encode_block(layout, block, arrays)
        if to:
            to.write(files)
        left.append({} if to else files)
    return left


def _arrays(
    setup: Setup, layout: Layout, paths: Paths, points: int, kept: int
) -> dict[str, NDArray[Any]]:
    series, rows = paths.series, len(paths.failed)
    by_row: dict[str, NDArray[Any]] = {"failed": paths.failed, "done": np.ones(rows, dtype=bool)}
    for name, *_ in layout.outputs:
        # Another variant of the sweep may record what this one does not.
        missing = name not in paths.outputs
        shape = (rows, layout.arrays[name].shape[-1])
        by_row[name] = np.full(shape, np.nan) if missing else paths.outputs[name]
    count = rows // points
    arrays = {name: v.reshape(points, count, *v.shape[1:]) for name, v in by_row.items()}
    if series.fields is None:
        arrays["trajectory"] = series.states.reshape(points, count, -1, layout.species)[:, :kept]
    else:
        arrays["trajectory"] = series.fields.reshape(points, kept, *series.fields.shape[1:])
    arrays[PARTIAL_MOMENTS] = _moments(setup, layout, paths, points)[:, None]
    return arrays


def _distributions(
    setup: Setup, layout: Layout, paths: Paths, points: int, first: int
) -> dict[str, NDArray[Any]]:
    arrays, states = dict[str, NDArray[Any]](), paths.series.states
    if layout.ranks:
        ordered = in_order(states, points, first, layout.ranks)
        arrays[ORDER] = ordered.reshape(points, -1, *states.shape[1:])
    if layout.has_histograms:
        arrays[EXTENTS], arrays[HISTOGRAMS] = histograms_of(
            states, points, first, setup.clock.late_saves
        )
    return {name: values[:, None] for name, values in arrays.items()}


def _moments(setup: Setup, layout: Layout, paths: Paths, points: int) -> Floats:
    """Shape (point, moment, time, column); see `layout.MOMENTS`."""
    series, times = paths.series, setup.clock.times
    moments = np.zeros((len(MOMENTS), points, layout.saves, layout.series_columns))
    parts = [
        moments_of(part, points).reshape(3, points, layout.saves, -1)
        for part in (series.states, series.squares, series.unevenness)
        if part is not None
    ]
    np.concatenate(parts, axis=3, out=moments[:3, ..., : sum(part.shape[3] for part in parts)])
    deaths, in_any = (
        paths.extinction_times,
        [s.index for s in setup.system.subjects if s.counts_as_any],
    )
    count, failed = len(deaths) // points, paths.failed
    ended = np.flatnonzero(failed | ~np.isnan(deaths).all(axis=1))
    deaths, failed = deaths[ended], failed[ended]
    first_loss = np.fmin.reduce(deaths[:, in_any], axis=1, initial=np.nan)
    deaths = np.insert(deaths, layout.species, first_loss, axis=1)
    lost_at = np.full(len(ended), layout.saves)
    lost_at[failed] = np.isnan(series.states[ended[failed], :, 0]).argmax(axis=1)

    def by_each_time(slots: NDArray[np.intp]) -> NDArray[np.intp]:
        bins = ended // count * (layout.saves + 1) + slots
        tally = np.bincount(bins, minlength=points * (layout.saves + 1))
        return tally.reshape(points, -1)[:, :-1].cumsum(axis=1)

    has_deaths = ~np.isnan(deaths).all(axis=0)
    moments[3, :, :, np.flatnonzero(~has_deaths)] = count - by_each_time(lost_at)
    for column in np.flatnonzero(has_deaths):
        # NaN, a survivor, sorts after every time.
        dead_at = np.searchsorted(times, deaths[:, column])
        moments[3, :, :, column] = count - by_each_time(np.minimum(dead_at, lost_at))
        moments[4, :, :, column] = by_each_time(dead_at)
    return moments.swapaxes(0, 1)
