"""Put the numbers of an experiment's CSV files into the experiment, which is what is stored."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any

from ensembles.errors import ExperimentError, gathered, raise_together
from ensembles.experiment import limits
from ensembles.experiment.schema import Spec
from ensembles.experiment.sheets import Sheet, read_sheet
from ensembles.experiment.surroundings import DAYS_IN, Environment
from ensembles.experiment.syntax import canonical

_WITH_EXPRESSIONS = {"drift", "events", "map", "auxiliary", "environment", "jumps", "parameters"}
_WITH_EXPRESSIONS |= {"let", "observe", "noise", "initial", "persistence", "space"}
_NO_EXPRESSIONS = ("kind", "calculus", "between", "file", "time", "column", "origin", "unit")


def with_data(spec: Spec, folders: dict[str, Path]) -> tuple[Spec, list[str]]:
    """`folders` is by key. A file that is gone stays unread, since a store may hold its numbers."""
    data: dict[str, Any] = {}
    notes: list[str] = []
    errors: list[ExperimentError] = []
    for key, name in unread(spec).items():
        path = folders.get(key, Path()) / name.strip().replace("\\", "/")
        if os.path.lexists(path):
            with gathered(errors), _naming(key, name):
                table = (
                    spec.environment.get(key.removeprefix("environment.")) if "." in key else None
                )
                data[key] = _table(path, table, notes) if table else _draws(path, spec, notes)
    raise_together(errors)
    return _holding(spec, data), list(dict.fromkeys(notes))


def with_stored_data(spec: Spec, stored: Spec) -> tuple[Spec, list[str]]:
    """For files that are gone, the numbers that an earlier run read from them."""
    earlier = _with_files(stored)
    gone = {
        key: name
        for key, name in unread(spec).items()
        if key in earlier and earlier[key].file == name
    }
    notes = [
        f"{name} is gone, so the stored copy of its numbers is used." for name in gone.values()
    ]
    return _holding(spec, {key: earlier[key].data for key in gone}), list(dict.fromkeys(notes))


def require_data(spec: Spec) -> None:
    for key, name in unread(spec).items():
        cause = f"there is no file {name}; the path is taken from the experiment file's folder"
        raise ExperimentError(cause, f"{key}.file")


def unread(spec: Spec) -> dict[str, str]:
    return {key: table.file for key, table in _with_files(spec).items() if table.data is None}


def _with_files(spec: Spec) -> dict[str, Any]:
    tables = {f"environment.{name}": table for name, table in spec.environment.items()}
    return {key: t for key, t in (*tables.items(), ("draws", spec.draws)) if t and t.file}


def _holding(spec: Spec, data: dict[str, Any]) -> Spec:
    def filled(key: str, table: Any) -> Any:
        return table.model_copy(update={"data": data[key]}) if key in data else table

    environment = {name: filled(f"environment.{name}", t) for name, t in spec.environment.items()}
    return spec.model_copy(
        update={"environment": environment, "draws": filled("draws", spec.draws)}
    )


@contextmanager
def _naming(key: str, file: str) -> Iterator[None]:
    try:
        yield
    except ExperimentError as error:
        raise ExperimentError(f"{file}: {error.cause}", f"{key}.file") from None


def _sheet(path: Path, names: list[str], notes: list[str]) -> Sheet:
    sheet = read_sheet(path, names)
    if sheet.decoded.note:
        notes.append(f"{path.name} {sheet.decoded.note}")
    return sheet


def _table(path: Path, table: Environment, notes: list[str]) -> dict[str, list[float]]:
    names = [table.time or "", table.column or ""]
    sheet = _sheet(path, names, notes)
    time, value = map(sheet.column, names)
    if table.origin or sheet.has_dates(time):
        times, [values] = _times_of_dates(sheet, time, table), sheet.numbers([value])
    else:
        times, values = sheet.numbers([time, value])
    for (line, _), (before, now) in zip(sheet.rows[1:], pairwise(times), strict=True):
        if now <= before:
            raise sheet.fault(line, time, f"the times must rise, but {now:g} follows {before:g}")
    return {"times": times, "values": values}


def _times_of_dates(sheet: Sheet, column: int, table: Environment) -> list[float]:
    dates = sheet.dates(column)
    if not table.origin:
        raise ExperimentError(
            f"the column {table.time!r} holds dates, which leaves t = 0 and the unit of time "
            f'ambiguous; add origin = "{dates[0].date()}" and unit = "day", "week" or "year"'
        )
    origin, unit = datetime.fromisoformat(table.origin), timedelta(DAYS_IN[table.unit or "day"])
    return [(moment - origin) / unit for moment in dates]


def _draws(path: Path, spec: Spec, notes: list[str]) -> dict[str, list[float]]:
    """Of the columns that name a parameter, declared or only used."""
    taken = {canonical(name) for name in (*spec.variables, *spec.let, "t", "pi")}
    spellings = {canonical(name): name for name in spec.parameters}
    used = _names_in(spec.model_dump(include=_WITH_EXPRESSIONS, warnings=False))
    names = [spellings.get(name, name) for name in sorted({*spellings, *used} - taken)]
    sheet = _sheet(path, names, notes)
    found = {name: index for name in names if (index := sheet.find(name)) is not None}
    columns: dict[str, int] = {}
    for index in sorted(set(found.values())):
        heading, rivals = sheet.header[index], [name for name in found if found[name] == index]
        rivals = [name for name in rivals if canonical(name) == heading] or rivals
        if len(rivals) > 1:
            raise ExperimentError(f"the column {heading!r} could be {' or '.join(rivals)}")
        if heading not in taken:
            columns[rivals[0]] = index
    if not columns:
        raise ExperimentError(f"no column is named for a parameter: {', '.join(names[:16])}")
    if (count := len(columns) * len(sheet.rows)) > limits.DATA_VALUES:
        raise ExperimentError(f"{count:,} values are over the limit of {limits.DATA_VALUES:,}")
    if idle := [name for i, name in enumerate(sheet.header) if name and i not in columns.values()]:
        more = ", …" * (len(idle) > 8)
        notes.append(
            f"These columns of {path.name} name no parameter: {', '.join(idle[:8])}{more}."
        )
    return dict(zip(columns, sheet.numbers(list(columns.values())), strict=True))


def _names_in(value: Any) -> Iterator[str]:
    """Those that are not called, as a function is."""
    if isinstance(value, str):
        yield from re.findall(
            r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()", canonical(value.replace("²", " "))
        )
    elif isinstance(value, dict):
        for key, entry in value.items():
            yield from () if key in _NO_EXPRESSIONS else _names_in(entry)
    elif isinstance(value, list):
        for entry in value:
            yield from _names_in(entry)
