"""Write a store as netCDF, CSV or Parquet, a block at a time."""

import uuid
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import dask.config
import numpy as np
from numpy.typing import NDArray

from ensembles.errors import ExperimentError, needs_extra
from ensembles.export.tidy import Columns, Labelled, TidyPaths
from ensembles.progress import Progress
from ensembles.reporting.summary_csv import csv_cell
from ensembles.store.chunks import naming_damage
from ensembles.store.folder import check_folder
from ensembles.store.store import Store
from ensembles.workflow.opening import open_dataset

_ROWS_AT_ONCE = 2**15
# As R, pandas and spreadsheets read them.
_WORDS = {"nan": "", "inf": "Inf", "-inf": "-Inf", "True": "TRUE", "False": "FALSE"}


def export(store: Store, target: Path, overwrite: bool, progress: Progress) -> None:
    """The file appears whole or not at all."""
    if (suffix := target.suffix.lower()) not in _FORMATS:
        raise ExperimentError("the name must end in .nc, .csv or .parquet", "--to", str(target))
    write, library = _FORMATS[suffix]
    if library and not find_spec(library):
        raise needs_extra("export", "--to")
    check_folder(target.absolute().parent, str(target))
    if target.is_dir() or (target.exists() and not overwrite):
        cause = "this is a folder" if target.is_dir() else "this file exists; add --overwrite"
        raise ExperimentError(cause, "--to", str(target))
    store.existing_root()
    target.parent.mkdir(parents=True, exist_ok=True)
    staged = target.with_name(f".{uuid.uuid4().hex}{suffix}")
    try:
        write(store, staged, progress)
        staged.replace(target)
    finally:
        staged.unlink(missing_ok=True)


def _netcdf(store: Store, path: Path, _: Progress) -> None:
    dataset = open_dataset(store).drop_encoding()
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind in "OT":
            # Lazy text has no length that the writer can know.
            dataset[name] = variable.copy(data=variable.values.astype(object))
    # One chunk at a time bounds the memory, and the file takes only one writer anyway.
    with dask.config.set(scheduler="synchronous"), naming_damage():
        dataset.to_netcdf(path, engine="h5netcdf")


def _blocks(store: Store, progress: Progress) -> Iterator[Columns]:
    table = TidyPaths(store)
    if not table.blocks:
        raise ExperimentError("no path has been run yet", source=store.files.location)
    progress.begin("Exporting", len(table.blocks))
    for columns in table:
        yield columns
        progress.advance()


def _csv(store: Store, path: Path, progress: Progress) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for k, columns in enumerate(_blocks(store, progress)):
            if not k:
                file.write(",".join(map(csv_cell, columns)) + "\n")
            numbers = columns["path"]
            assert isinstance(numbers, np.ndarray)
            for first in range(0, len(numbers), _ROWS_AT_ONCE):
                cells = (
                    _cells(own, slice(first, first + _ROWS_AT_ONCE)) for own in columns.values()
                )
                file.write("\n".join(map(",".join, zip(*cells, strict=True))) + "\n")


def _cells(column: NDArray[Any] | Labelled, rows: slice) -> Any:
    if isinstance(column, Labelled):
        texts, codes = list(map(csv_cell, column.labels)), column.codes[rows]
    else:
        # Formatting is the slow part, and many numbers are repeats.
        numbers, codes = np.unique(column[rows], return_inverse=True)
        texts = [_WORDS.get(text, text) for text in map(repr, numbers.tolist())]
    return np.array(texts, dtype=object)[codes].tolist()


def _parquet(store: Store, path: Path, progress: Progress) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def array(column: NDArray[Any] | Labelled) -> Any:
        if isinstance(column, Labelled):
            return pa.array(column.labels).take(column.codes)
        return pa.array(column, from_pandas=True)

    tables = (pa.table({k: array(v) for k, v in own.items()}) for own in _blocks(store, progress))
    first = next(tables)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


_FORMATS: dict[str, tuple[Callable[[Store, Path, Progress], None], str | None]] = {
    ".nc": (_netcdf, "h5netcdf"),
    ".csv": (_csv, None),
    ".parquet": (_parquet, "pyarrow"),
}
