"""A table, as text for people, as CSV and as LaTeX."""

import math
import unicodedata
from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Floats
from ensembles.reporting.numbers import with_interval
from ensembles.reporting.summary_csv import csv_cell

# Text, or an estimate: (value, low, high).
Cell = str | Floats

_LATEX = {char: f"\\{char}" for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "∞": r"$\infty$",
    "²": r"$^2$",
    "−": "$-$",
    "…": r"\dots{}",
    "\n": " ",
}
_LATEX_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"


def latex_text(text: str) -> str:
    """Text that LaTeX prints as it stands."""
    return "".join(_LATEX.get(char) or _greek(char) for char in text)


def _greek(char: str) -> str:
    match unicodedata.name(char, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", "SMALL", "LETTER", name] if name != "OMICRON":
            return f"$\\{name.lower()}$"
        case ["GREEK", "CAPITAL", "LETTER", name] if name.title() in _LATEX_CAPITALS.split():
            return f"$\\{name.title()}$"
    return char


def _merged_along(rows: list[list[str]], k: int, is_named: bool) -> list[list[str]]:
    """Rows that differ only in column k. Numbers there become ranges of the table's neighbours."""
    values = list(dict.fromkeys(row[k] for row in rows))
    places = {value: i for i, value in enumerate(values if is_named else sorted(values, key=float))}
    runs: list[tuple[list[str], list[str]]] = []
    latest: dict[tuple[str, ...], list[str]] = {}
    for row in rows:
        run = latest.get(rest := (*row[:k], *row[k + 1 :]))
        if run is None or not (is_named or abs(places[row[k]] - places[run[-1]]) == 1):
            run = latest[rest] = []
            runs.append((row, run))
        run.append(row[k])

    def text(run: list[str]) -> str:
        if is_named:
            return "each" if len(run) == len(values) > 1 else ", ".join(run)
        return " to ".join(dict.fromkeys([min(run, key=float), max(run, key=float)]))

    return [[*row[:k], text(run), *row[k + 1 :]] for row, run in runs]


@dataclass(frozen=True)
class Table:
    """The titles of the swept names' columns end in a space."""

    name: str
    caption: str
    columns: dict[str, list[Cell]]

    @property
    def header(self) -> list[str]:
        return [name.strip() for name in self.columns]

    @property
    def rows(self) -> list[list[str]]:
        return [
            [cell if isinstance(cell, str) else with_interval(cell) for cell in row]
            for row in zip(*self.columns.values(), strict=True)
        ]

    def merged(self) -> "Table":
        """For people: rows that say the same as one, and what every row says in the caption."""
        header, rows = self.header, self.rows
        swept = [k for k, name in enumerate(self.columns) if name.endswith(" ")]
        for k in reversed(swept):
            rows = _merged_along(rows, k, isinstance(list(self.columns.values())[k][0], str))
        same = [k for k in range(len(header)) if len({row[k] for row in rows}) == 1]
        if len(rows) < 3 or len(header) - len(same) < 2 or len({*same, *swept}) == len(header):
            same = []
        said = "; ".join(f"{header[k]}: {rows[0][k]}" for k in same if rows[0][k])
        columns: dict[str, list[Cell]] = {
            name: [row[k] for row in rows] for k, name in enumerate(self.columns) if k not in same
        }
        return Table(self.name, self.caption + f" In every row, {said}." * bool(said), columns)

    def csv(self) -> str:
        """With all digits, and an interval as two further columns."""
        columns: list[list[str]] = []
        for name, cells in zip(self.header, self.columns.values(), strict=True):
            if isinstance(cells[0], str):
                columns.append([csv_cell(str(cell)) for cell in (name, *cells)])
                continue
            for suffix, numbers in zip(("", " low", " high"), np.array(cells).T, strict=True):
                if not np.isnan(numbers).all():
                    texts = ("" if math.isnan(x) else repr(x) for x in numbers.tolist())
                    columns.append([csv_cell(name + suffix), *texts])
        return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))

    def latex(self) -> str:
        """A tabular that needs no package."""
        # The braces keep a row's first [ or * from being read as an option of the line break.
        head, *body = (
            "{}" + " & ".join(map(latex_text, row)) + r" \\" for row in (self.header, *self.rows)
        )
        lines = [rf"\begin{{tabular}}{{{'l' * len(self.columns)}}}", r"\hline", head, r"\hline"]
        return "\n".join(
            [f"% {latex_text(self.caption)}", *lines, *body, r"\hline", r"\end{tabular}", ""]
        )
