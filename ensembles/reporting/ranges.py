"""What holds where in a sweep, in words: along one parameter, and merged over the other names."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.experiment.sweep import Sweep
from ensembles.reporting.numbers import shown, with_interval
from ensembles.reporting.points import word
from ensembles.statistics.crossings import first_crossing
from ensembles.words import listed

_MOST_SENTENCES, _MOST_LINES_READ, _MOST_RANGES = 3, 12, 5
_METHODS = {"scheme": "schemes", "dt": "steps"}
# For two neighbouring labels: the estimates, by point, whose sign turns between them.
Divider = Callable[[str, str], Floats | None]


@dataclass(frozen=True)
class Line:
    """The points along a parameter as it rises; with no `name`, one point."""

    name: str
    values: Floats
    points: Integers

    def at(self, k: int) -> str:
        return f" at {self.name} = {word(self.values[k])}" if self.name else ""

    def among(self, is_known: np.ndarray) -> "Line":
        return Line(
            self.name, self.values[is_known[self.points]], self.points[is_known[self.points]]
        )


def _lines(sweep: Sweep, name: str) -> tuple[Sweep, list[Line]]:
    """The other names' grid, and the line through each of its points."""
    others = Sweep({other: values for other, values in sweep.axes.items() if other != name})
    grid = np.arange(sweep.size).reshape(sweep.shape)
    if not name:
        return others, [Line("", np.zeros(1), point) for point in grid.reshape(-1, 1)]
    order = np.argsort(sweep.axes[name])
    rows = np.moveaxis(grid, sweep.names.index(name), -1).reshape(others.size, -1)[:, order]
    return others, [Line(name, np.array(sweep.axes[name])[order], row) for row in rows]


def sentences(
    sweep: Sweep,
    is_known: np.ndarray,
    clause_of: Callable[[Line], str],
    agree: Callable[[Integers, Integers], bool],
) -> str:
    """One where the other swept names make no difference, else one for each of a few values."""
    lengths = {name: len(sweep.axes[name]) for name in reversed(sweep.parameters)}
    name = max((n for n in lengths if lengths[n] > 1), key=lengths.__getitem__, default="")
    others, whole = _lines(sweep, name)
    lines = {k: line.among(is_known) for k, line in enumerate(whole) if is_known[line.points].any()}
    varying = [n for n in others.names if len({others.point(k)[n] for k in lines}) > 1]
    agreeing = [n for n in varying if n in _METHODS and _agree_on(n, others, lines, whole, agree)]
    for method in agreeing:
        last = others.point(max(lines))[method]
        lines = {k: line for k, line in lines.items() if others.point(k)[method] == last}
    varying = [n for n in varying if n not in agreeing]
    ending = "".join(
        f"; {'both' if len(others.axes[n]) == 2 else 'all'} {_METHODS[n]} agree" for n in agreeing
    )
    keys = list(lines)
    first = lines[keys[0]].points
    is_even = all(
        len(own.points) == len(first) and agree(first, own.points) for own in lines.values()
    )
    is_all_read = len(keys) <= _MOST_LINES_READ
    read = keys if is_all_read else [keys[0], keys[len(keys) // 2], keys[-1]]
    groups: dict[str, list[int]] = {}
    for k in read:
        groups.setdefault(clause_of(lines[k]), []).append(k)
    partly = [n for n in others.names if n not in (*varying, *agreeing) and len(others.axes[n]) > 1]
    if len(groups) == 1 and (is_all_read or is_even) and not partly:
        whatever = f", whatever the {listed(varying)}" if varying else ""
        return f"{next(iter(groups))}{whatever}{ending}."
    named = [*partly, *varying]
    if not is_all_read or len(groups) > _MOST_SENTENCES + 1 or len(named) > 1:
        picked = read if len(read) <= _MOST_SENTENCES + 1 else [read[0], read[-1]]
        pairs = [(clause_of(lines[k]), [k]) for k in picked]
    else:
        pairs = list(groups.items())
    parts = [f"with {_values_of(others, named, own)}, {clause}" for clause, own in pairs]
    return ". W".join([parts[0], *(part[1:] for part in parts[1:])]) + f"{ending}."


def _agree_on(
    name: str,
    others: Sweep,
    lines: dict[int, Line],
    whole: Sequence[Line],
    agree: Callable[[Integers, Integers], bool],
) -> bool:
    rows = _lines(Sweep({n: list(range(len(v))) for n, v in others.axes.items()}), name)[1]
    return all(
        (k in lines) == (row.points[0] in lines)
        and agree(whole[row.points[0]].points, whole[k].points)
        for row in rows
        for k in row.points[1:]
    )


def _values_of(others: Sweep, names: Sequence[str], points: Sequence[int]) -> str:
    def values(name: str) -> str:
        return " or ".join(word(others.point(k)[name]) for k in points)

    return listed([f"{name} = {values(name)}" for name in names])


def capitalised(sentence: str) -> str:
    """For one that begins with our own word, and not with a name."""
    return sentence[:1].upper() + sentence[1:]


def critical(estimate: Floats) -> str:
    """Without its interval where that is within the last digit."""
    value, low, high = estimate
    return (
        shown(float(f"{value:.3g}"), 3)
        if high - low < 2e-3 * abs(value)
        else with_interval(estimate)
    )


def in_ranges(
    line: Line, labels: np.ndarray, divider: Divider, unsure: str
) -> list[tuple[str, str]]:
    """Each label with where it holds, such as " for σ < 0.132". `labels` are by point."""
    own, x, name = labels[line.points], line.values, line.name
    runs = [list(run) for _, run in groupby(range(len(own)), own.__getitem__)]
    if len(own) == 1:
        return [(own[0], line.at(0))]
    if len(runs) == 1:
        return [(own[0], f" for {name} from {word(x[0])} to {word(x[-1])}")]
    if len(runs) > _MOST_RANGES:
        return [
            (label, f" at {(own == label).sum()} values of {name}") for label in dict.fromkeys(own)
        ]

    def border(before: list[int], after: list[int]) -> Floats | None:
        if (estimates := divider(own[before[0]], own[after[0]])) is None:
            return None
        found = first_crossing(x[before[0] :], estimates[line.points][before[0] :])
        left, right, between = x[before[-1]], x[after[0]], x[before[-1] + 1 : after[0]]
        if not left <= found[0] <= right or (found[1] <= left and right <= found[2]):
            return None
        return np.array([found[0], between.min(initial=found[1]), between.max(initial=found[2])])

    # Points too near a border to tell are within its interval.
    for k in range(len(runs) - 2, 0, -1):
        if own[runs[k][0]] == unsure and border(runs[k - 1], runs[k + 1]) is not None:
            del runs[k]
    borders = [None, *map(border, runs, runs[1:]), None]
    phrases = []
    for k, (run, low, high) in enumerate(zip(runs, borders, borders[1:], strict=False)):
        under = f" ≤ {word(x[run[-1]])}" if high is None else f" < {critical(high)}"
        if low is None and high is None and len(run) == 1:
            where = line.at(run[0])
        elif k == 0:
            where = f" for {name}{under}"
        elif k == len(runs) - 1:
            where = f" for {name} ≥ {word(x[run[0]])}" if low is None else " beyond that"
        elif low is None:
            where = f" for {word(x[run[0]])} ≤ {name}{under}"
        else:
            where = f" from there up to {name} = {under[3:]}"
        phrases.append((own[run[0]], where))
    return phrases


def joined(phrases: Sequence[str]) -> str:
    return ", and ".join([", ".join(phrases[:-1]), phrases[-1]] if len(phrases) > 1 else phrases)


def _bounds(estimates: Floats) -> tuple[Floats, Floats]:
    value, low, high = estimates.T
    margin = 1e-4 * abs(value)
    return np.fmin(low, value - margin), np.fmax(high, value + margin)


def overlap(estimates: Floats, first: Integers, second: Integers) -> bool:
    """Whether the intervals at these points meet those at the others, pair by pair."""
    (a, b), (c, d) = _bounds(estimates[first]), _bounds(estimates[second])
    return not ((a > d) | (c > b)).any()


def course(line: Line, estimates: Floats) -> str:
    """Such as "rises from 1 at σ = 0 to 2 at σ = 1". Only what the intervals show is a change."""
    own, last = estimates[line.points], len(line.points) - 1
    (low, high), value = _bounds(own), own[:, 0]

    def at(k: int) -> str:
        return with_interval(own[k]) + line.at(k)

    if not last:
        return f"is {at(0)}"
    top, bottom = int(value.argmax()), int(value.argmin())
    if low[top] <= high[bottom]:
        span = f"for {line.name} from {word(line.values[0])} to {word(line.values[-1])}"
        if with_interval(own[top]) == with_interval(own[bottom]):
            return f"is {with_interval(own[top])} {span}"
        return f"shows no clear change {span}, and is {at(last)}"
    turns = [top] * bool(low[top] > max(high[0], high[last]))
    turns += [bottom] * bool(high[bottom] < min(low[0], low[last]))
    do_ends_differ = low[0] > high[last] or low[last] > high[0]
    stops = [0, *sorted(turns), last] if turns or do_ends_differ else sorted([top, bottom])
    verbs = ["rises" if value[b] > value[a] else "falls" for a, b in pairwise(stops)]
    legs = [f"{verb} to {at(k)}" for verb, k in zip(verbs[1:], stops[2:], strict=True)]
    return ", then ".join([f"{verbs[0]} from {at(stops[0])} to {at(stops[1])}", *legs])


def passes(line: Line, estimates: Floats, level: float, words: str) -> Iterator[str]:
    """Every crossing of a level that the intervals show, with its direction."""
    own = estimates[line.points] - level
    low, high = _bounds(own)
    sure = np.flatnonzero((low > 0) | (high < 0))
    for before, after in pairwise(sure):
        if (own[before, 0] > 0) != (own[after, 0] > 0):
            # From the start of this side, so that the curve has all the points that it can use.
            other_side = np.flatnonzero((own[:before, 0] > 0) != (own[before, 0] > 0))
            start = other_side[-1] + 1 if len(other_side) else 0
            found = first_crossing(line.values[start:], own[start:], 0.5)
            way = "rises past" if own[after, 0] > 0 else "falls below"
            yield f"{way} {words} at {line.name} = {critical(found)}"


def told(
    sweep: Sweep, opening: str, estimates: Floats, more: Callable[[Line], str] = lambda _: ""
) -> str:
    """Sentences on the course of a statistic; none where it has no value."""
    if not (is_known := np.isfinite(estimates[:, 0])).any():
        return ""

    def clause(line: Line) -> str:
        return f"{opening} {course(line, estimates)}{more(line)}"

    return capitalised(sentences(sweep, is_known, clause, partial(overlap, estimates)))


def by_label(
    sweep: Sweep,
    opening: str,
    labels: np.ndarray,
    divider: Divider = lambda *_: None,
    unsure: str = "",
) -> str:
    """Sentences on where each label holds. A point whose label is empty is passed over."""

    def clause(line: Line) -> str:
        phrases = in_ranges(line, labels, divider, unsure)
        return f"{opening} {joined([label + where for label, where in phrases])}"

    def agree(first: Integers, second: Integers) -> bool:
        return bool((labels[first] == labels[second]).all())

    return capitalised(sentences(sweep, labels != "", clause, agree))
