"""Parts of captions that depend on what a figure turns out to show."""

from collections.abc import Sequence

from ensembles.reporting.plots.canvas import interval_words
from ensembles.reporting.plots.persistence import lines_of
from ensembles.reporting.plots.sweeps import Lines, map_axes, passes_level
from ensembles.statistics.view import View

MOST_SPECIES = 4


def first_few(names: Sequence[str]) -> str:
    return f" The first {MOST_SPECIES} of {len(names)} are shown." * (len(names) > MOST_SPECIES)


def few_points(view: View) -> str:
    """For a figure with a curve for each of some points."""
    count, size = len(lines_of(view)), view.sweep.size
    return f" {count} of the {size:,} points are drawn." * (count < size)


def intervals_along(view: View) -> str:
    """For a statistic across the sweep."""
    if not view.is_sample.any() or map_axes(view.sweep):
        return ""
    lines = Lines.of(view.sweep)
    has_bars = len(lines.values) < 3 or isinstance(lines.values[0], str)
    return f" {interval_words(len(lines.points) + has_bars)}"


def level_mark(view: View, statistic: str, names: Sequence[str], level: float, words: str) -> str:
    shown = (view.estimate(statistic, name) for name in names[:MOST_SPECIES])
    line = "black line" if map_axes(view.sweep) else "dotted line"
    return f" A {line} marks {words}." * any(passes_level(own, level) for own in shown)
