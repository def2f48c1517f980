"""What ends a run: the report's first findings, and a table that fits the terminal."""

import textwrap
from collections.abc import Callable

from ensembles.reporting import tables
from ensembles.reporting.findings import headlines, weighed_findings
from ensembles.reporting.numbers import aligned
from ensembles.statistics.view import View
from ensembles.words import listed

_MOST_ROWS = 21


def wrapped(sentence: str, width: int, opening: str = "") -> str:
    lines = textwrap.TextWrapper(width, opening, "  " * bool(opening), break_on_hyphens=False)
    return lines.fill(sentence)


def closing_words(view: View, width: int, printed: Callable[[str], str]) -> str:
    table, found = tables.results(view, _MOST_ROWS), weighed_findings(view)
    if table is None:
        return "No path gave a result."
    answer = [wrapped(printed(own.text), width, "- ") for own in found[: headlines(found)]]
    table = table.merged()
    header, rows = list(map(printed, table.header)), [list(map(printed, r)) for r in table.rows]
    count = _columns_that_fit(header, rows, width)
    caption = f"Brackets hold 95% intervals.{table.caption}"
    if left := header[count:]:
        named = (
            listed([f'"{name}"' for name in left])
            if len(left) <= 4
            else f"{len(left)} more columns"
        )
        caption += f" There is no room for {named}; see the report or summary.csv."
    text = aligned(header[:count], [row[:count] for row in rows])
    return "\n".join([*answer, "", text, wrapped(printed(caption), width)])


def _columns_that_fit(header: list[str], rows: list[list[str]], width: int) -> int:
    used = -2
    for count, column in enumerate(zip(header, *rows, strict=True)):
        if (used := used + 2 + max(map(len, column))) > width:
            return max(count, 1)
    return len(header)
