"""Columns of a CSV file, as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path

from ensembles.errors import ExperimentError, closest, unknown
from ensembles.experiment import fields, limits
from ensembles.experiment.decoding import LOST, Decoded, decode, read_bytes
from ensembles.experiment.syntax import canonical

# Of those that fit a header equally well, the first is taken: a lone column may hold "0,5".
_DELIMITERS = ";\t,|"
_FENCE = re.compile(r"^[ \t]*(?:`{3,}|~{3,})[ \t]*[A-Za-z]*$", re.MULTILINE)
_HEADER_WITHIN = 200
_MISSING = ("", "na", "n/a", "nan", "null", "none", "-", "#n/a", "?", ".")
_GROUPED = r"[-+]?[1-9]\d{0,2}(?:%s\d{3})+"
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}-\d\d$|.*\b[A-Za-z]{3,9}\b.*\d{2}")
# After "" for year first. Any separator stands as a space.
_DATE_FORMS = ("", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    """Each row comes with its line in the file."""

    header: list[str]
    rows: list[Row]
    delimiter: str
    decoded: Decoded

    def find(self, name: str) -> int | None:
        """The column of that name, or else of that name in other capitals."""
        for spelled in (canonical, _folded):
            found = [i for i, own in enumerate(self.header) if spelled(own) == spelled(name)]
            if len(found) > 1:
                raise ExperimentError(f"{len(found)} columns are named {name!r}; rename the others")
            if found:
                return found[0]
        return None

    def column(self, name: str) -> int:
        if (index := self.find(name)) is None:
            raise ExperimentError(unknown("column", name, self.header))
        return index

    def has_dates(self, column: int) -> bool:
        return any(_DATE.match(text) for _, text in islice(self._cells(column), 1))

    def dates(self, column: int) -> list[datetime]:
        """All in one form, which must be the only one that fits."""
        cells = list(self._cells(column))
        readings = [[_date(text, form) for _, text in cells] for form in _DATE_FORMS]
        best = min(readings, key=lambda dates: dates.count(None))
        fitting = [dates for dates in readings if None not in dates]
        for k, ((line, text), date) in enumerate(zip(cells, best, strict=True)):
            is_ambiguous = any(own[k] != date for own in fitting)
            if date is None or is_ambiguous:
                cause = "is ambiguous" if is_ambiguous else "is no date in the column's form"
                raise self.fault(
                    line, column, f"{text!r:.40} {cause}; write year-month-day, as 2020-03-01"
                )
        return [date for date in best if date]

    def numbers(self, columns: list[int]) -> list[list[float]]:
        """The columns are read together, since they share one decimal mark."""
        cells = [
            (line, column, re.sub(r"(?<=\d)[ '’](?=\d{3}\b)", "", text))
            for column in columns
            for line, text in self._cells(column)
        ]
        mark, values = self._decimal_mark(cells), []
        other = "," if mark == "." else "."
        for line, column, text in cells:
            if re.fullmatch(_GROUPED % re.escape(other), text.partition(mark)[0]):
                text = text.replace(other, "")
            try:
                if other in text:
                    raise ValueError(
                        f"{text!r:.40} does not fit the decimal mark {mark!r} of others"
                    )
                values.append(fields.number(text.replace(mark, ".")))
            except ValueError as error:
                raise self.fault(line, column, str(error)) from None
        return [values[k * len(self.rows) : (k + 1) * len(self.rows)] for k in range(len(columns))]

    def fault(self, line: int, column: int, cause: str) -> ExperimentError:
        return ExperimentError(f"line {line}, column {self.header[column]!r}: {cause}")

    def _cells(self, column: int) -> Iterator[tuple[int, str]]:
        for line, row in self.rows:
            text = row[column] if column < len(row) else ""
            if LOST in text and self.decoded.refusal:
                raise self.fault(line, column, f"{text!r:.40}: {self.decoded.refusal}")
            if text.casefold() in _MISSING:
                raise self.fault(
                    line, column, "the value is missing; fill the gap or remove the row"
                )
            yield line, text

    def _decimal_mark(self, cells: list[tuple[int, int, str]]) -> str:
        commas = [cell for cell in cells if "," in cell[2]]
        if any(not re.fullmatch(_GROUPED % "," + r"(\.\d*)?", text) for *_, text in commas):
            return ","
        is_point_decimal = any(
            "." in text and not re.fullmatch(_GROUPED % r"\.", text) for *_, text in cells
        )
        if not commas or is_point_decimal:
            return "."
        if self.delimiter == ";" and len(self.header) > 1:
            return ","
        line, column, text = commas[0]
        ways = f"{text.replace(',', '.')} or {text.replace(',', '')}"
        raise self.fault(line, column, f"{text!r} is ambiguous; write {ways}")


def read_sheet(path: Path, names: Collection[str]) -> Sheet:
    """The header is the row that holds most of the names; anything above it is a title."""
    data, wanted = read_bytes(path, limits.DATA_BYTES), set(map(_folded, names))
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11")):
        raise ExperimentError("this is a workbook or an archive; save the sheet as CSV")
    decoded = decode(data)
    text = _FENCE.sub("", decoded.text.replace("\0", "").replace("\x1a", ""))
    candidates = [
        (len(wanted.intersection(map(_folded, row))), len(row), -line, -k, row)
        for k, delimiter in enumerate(_DELIMITERS)
        for line, row in islice(_rows(text, delimiter), _HEADER_WITHIN)
    ]
    if not candidates:
        raise ExperimentError("the file is empty")
    *_, above, place, header = max(candidates)
    delimiter = _DELIMITERS[-place]
    rows = [(line, row) for line, row in _rows(text, delimiter) if line > -above and row != header]
    if decoded.refusal and _may_hide(header, wanted):
        raise ExperimentError(f"line {-above}, the header: {decoded.refusal}")
    if not wanted.intersection(map(_folded, header)):
        return Sheet(header, [], delimiter, decoded)
    if not 0 < len(rows) <= limits.DATA_ROWS:
        raise ExperimentError(
            f"there are {len(rows):,} rows under the header; the limits are 1 and "
            f"{limits.DATA_ROWS:,}"
        )
    for line, row in rows:
        if len(row) > len(header):
            raise ExperimentError(
                f"line {line} has {len(row)} values, and the header {len(header)} names"
                + "; is there a decimal comma?" * (delimiter == ",")
            )
    return Sheet(header, rows, delimiter, decoded)


def _may_hide(header: list[str], wanted: set[str]) -> bool:
    """Whether a heading that could not be read may be one of those that were not found."""
    missing = wanted.difference(map(_folded, header))
    remains = [_folded(name).replace(LOST, "") for name in header if LOST in name]
    return bool(remains) and (
        missing == wanted
        or not all(map(str.isascii, missing))
        or any(closest(name, missing) for name in remains)
    )


def _cell(text: str) -> str:
    text = re.sub(r"[\u200b\ufeff]", "", text)
    # The plain form of 1² would be 12.
    is_raised = not text.isascii() and re.fullmatch(r"[-+\d\s.,eE]*([¹²³⁰⁴-⁹][-+\d\s.,eE]*)+", text)
    return text.strip() if is_raised and re.search("[0-9]", text) else canonical(text)


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Without empty rows, comments, or empty cells at a row's end."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            row = list(map(_cell, cells))
            while row and not row[-1]:
                row.pop()
            if row and not (row[0].startswith("#") and row[0].casefold() not in _MISSING):
                yield reader.line_num, row
    except csv.Error as error:
        raise ExperimentError(f"line {reader.line_num} is not valid CSV: {error}") from None


def _date(text: str, form: str) -> datetime | None:
    try:
        if form:
            return datetime.strptime(re.sub(r"[-/., ]+", " ", text), form)
        year_first = re.sub(r"^(\d{4})[/.](\d\d)[/.]", r"\1-\2-", text)
        return datetime.fromisoformat(year_first).replace(tzinfo=None)
    except ValueError:
        return None


def _folded(name: str) -> str:
    return " ".join(canonical(name).casefold().replace("_", " ").split())
