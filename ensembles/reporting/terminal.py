"""The short table that ends a run."""

import numpy as np

from ensembles.reporting.numbers import aligned
from ensembles.reporting.tables import results_table
from ensembles.statistics.view import View

_MOST_ROWS = 26


def closing_table(view: View) -> str:
    points = np.unique(np.linspace(0, view.sweep.size - 1, _MOST_ROWS).round().astype(int))
    table = results_table(view, points)
    text = aligned(table.header, table.rows)
    if len(points) < view.sweep.size:
        text += f"\n({len(points)} of {view.sweep.size:,} points; summary.csv has all)"
    return text
