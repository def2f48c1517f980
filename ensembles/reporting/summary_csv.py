"""summary.csv: one row for each point, subject and statistic."""

import numpy as np

from ensembles.statistics.view import View

_POINTS_AT_ONCE = 2000


def csv_cell(text: str) -> str:
    """Text that a spreadsheet will not take for a formula, quoted where it must be."""
    if text.lstrip()[:1] in ("=", "+", "-", "@"):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',"\r\n') else text


def summary_csv(view: View) -> bytes:
    """Numbers have all their digits; an empty interval marks an exact value."""
    sweep = view.sweep
    header = [*sweep.names, "species", "statistic", "value", "low", "high"]
    parts = [(",".join(map(csv_cell, header)) + "\n").encode()]
    columns = [sweep.column(name).tolist() for name in sweep.names]
    labels = [f"{csv_cell(subject)},{name}" for name in view for subject in view.subjects]
    for start in range(0, sweep.size, _POINTS_AT_ONCE):
        points = range(start, min(start + _POINTS_AT_ONCE, sweep.size))
        table = view.table[start : points.stop].reshape(len(points), -1, 3)
        prefixes = ["".join(f"{column[point]}," for column in columns) for point in points]
        row, label = np.nonzero(~np.isnan(table[:, :, 0]))
        # Formatting is the slow part, and most numbers of a large sweep are repeats.
        numbers, back = np.unique(table[row, label], return_inverse=True)
        texts = np.array(["" if x != x else repr(x) for x in numbers.tolist()], dtype=object)
        value, low, high = texts[back.reshape(-1, 3).T].tolist()
        lines = zip(row.tolist(), label.tolist(), value, low, high, strict=True)
        parts.append(
            "".join([f"{prefixes[r]}{labels[k]},{v},{a},{b}\n" for r, k, v, a, b in lines]).encode()
        )
    return b"".join(parts)
