"""The short table that ends a run."""

from ensembles.reporting import tables
from ensembles.reporting.findings import reached_precision
from ensembles.reporting.numbers import aligned
from ensembles.statistics.view import View

_MOST_ROWS = 26


def closing_table(view: View) -> str:
    table = tables.results(view, _MOST_ROWS)
    if table is None:
        return "No path gave a result."
    caption = f"Brackets hold 95% intervals.{table.caption}"
    return "\n".join([aligned(table.header, table.rows), caption, *reached_precision(view)])
