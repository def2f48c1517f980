"""What holds where in a sweep, in words: along one parameter, and merged over the other names."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby, pairwise

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.experiment.sweep import SETTINGS, Sweep, word
from ensembles.reporting.numbers import shown, with_interval
from ensembles.schemes.choice import COUNTING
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


def _longest(sweep: Sweep) -> str:
    """The parameter to speak along; none if no parameter has two values."""
    lengths = {name: len(sweep.axes[name]) for name in reversed(sweep.parameters)}
    return max((n for n in lengths if lengths[n] > 1), key=lengths.__getitem__, default="")


def _lines(sweep: Sweep, name: str) -> tuple[Sweep, list[Line]]:
    """The other names' grid, and the line through each of its points."""
    if not name:
        return sweep, [Line("", np.zeros(1), point) for point in np.arange(sweep.size)[:, None]]
    values, rows = sweep.along(name)
    return sweep.without(name), [Line(name, np.array(values), row) for row in rows]


def _sentences(
    sweep: Sweep,
    is_known: np.ndarray,
    openings: tuple[str, str],
    predicate: Callable[[Line], str],
    agree: Callable[[Integers, Integers], bool],
    sizes: Floats | None = None,
    overall: str = "",
) -> str:
    """One where the other swept names make no difference, else one for each of a few values.

    The second opening, such as "it is", stands for the first in later sentences. Given what holds
    `overall`, that and one example replace the few values.
    """
    others, whole = _lines(sweep, name := _longest(sweep))
    lines = {k: line.among(is_known) for k, line in enumerate(whole) if is_known[line.points].any()}
    named, ending = [n for n, values in others.axes.items() if len(values) > 1], "."
    for method in [n for n in named if n in _METHODS and _agree_on(n, others, lines, agree)]:
        last = others.axes[method][-1]
        lines = {k: line for k, line in lines.items() if others.point(k)[method] == last}
        every = "both" if len(others.axes[method]) == 2 else "all"
        ending = f"; {every} {_METHODS[method]} agree{ending}"
        named.remove(method)
    keys, is_all_read = list(lines), len(lines) <= _MOST_LINES_READ
    ends = list(dict.fromkeys([keys[0], keys[len(keys) // 2], keys[-1]]))
    groups: dict[str, list[int]] = {}
    for k in keys if is_all_read else ends:
        groups.setdefault(predicate(lines[k]), []).append(k)
    is_everywhere = len(keys) == math.prod(len(others.axes[n]) for n in named)
    is_even = is_all_read or all(_are_alike(lines[keys[0]], own, agree) for own in lines.values())
    if len(groups) == 1 and is_everywhere and is_even:
        whatever = f", whatever the {listed(named)}" if named else ""
        return capitalised(f"{openings[0]} {next(iter(groups))}{whatever}{ending}")
    if is_all_read and is_everywhere and _METHODS.keys() >= set(named):
        usual = _majority(lines, agree)
        exceptions = (
            f"{'With' if k else 'But with'} {_values_of(others, named, [own])}, {openings[1]} "
            f"{predicate(lines[own])}"
            for k, own in enumerate(key for key in keys if key not in usual)
        )
        if usual:
            first = capitalised(f"{openings[0]} {predicate(lines[usual[0]])}")
            return ". ".join([first, *exceptions]) + ending
    pairs = list(groups.items())
    is_listable = len(named) == 1 and (len(groups) <= _MOST_SENTENCES or named[0] in SETTINGS)
    if not (is_all_read and is_listable):
        picked = keys if len(keys) <= _MOST_SENTENCES + 1 else ends
        pairs = [(predicate(lines[k]), [k]) for k in picked]
    if not name and sizes is not None:
        # Among choices that have no order, the greatest value comes first.
        pairs.sort(key=lambda pair: -sizes[lines[pair[1][0]].points[0]])
    if named == ["scheme"]:
        # Whole individuals come before the diffusion that approximates them.
        pairs.sort(key=lambda pair: others.point(pair[1][0])["scheme"] not in COUNTING)
    if overall:
        example = f"with {_values_of(others, named, pairs[0][1])}, {openings[1]} {pairs[0][0]}"
        return capitalised(f"{openings[0]} {overall}. For example, {example}.")
    parts = (
        f"With {_values_of(others, named, own)}, {openings[k > 0]} {text}"
        for k, (text, own) in enumerate(pairs)
    )
    return ". ".join(parts) + ending


def _are_alike(first: Line, second: Line, agree: Callable[[Integers, Integers], bool]) -> bool:
    return np.array_equal(first.values, second.values) and agree(first.points, second.points)


def _majority(lines: dict[int, Line], agree: Callable[[Integers, Integers], bool]) -> list[int]:
    """Over half of the lines, each like every other; or none."""
    camps: list[list[int]] = []
    for k, line in lines.items():
        fitting = (own for own in camps if all(_are_alike(lines[j], line, agree) for j in own))
        if camp := next(fitting, None):
            camp.append(k)
        else:
            camps.append([k])
    largest = max(camps, key=len)
    return largest if 2 * len(largest) > len(lines) else []


def _agree_on(
    name: str, others: Sweep, lines: dict[int, Line], agree: Callable[[Integers, Integers], bool]
) -> bool:
    rows = [row for row in others.along(name)[1].tolist() if lines.keys() & row]
    return all(
        lines.keys() >= set(row) and all(_are_alike(lines[row[0]], lines[k], agree) for k in row)
        for row in rows
    )


def _values_of(others: Sweep, names: Sequence[str], points: Sequence[int]) -> str:
    def values(name: str) -> str:
        *first, last = (word(others.point(k)[name]) for k in points)
        return f"{', '.join(first)} or {last}" if first else last

    return listed([f"{name} = {values(name)}" for name in names])


def capitalised(sentence: str) -> str:
    """For one that begins with our own word, and not with a name."""
    return sentence[:1].upper() + sentence[1:]


def critical(estimate: Floats, grid: Floats) -> str:
    """With digits to place it between the grid's values, and its interval unless that is finer."""
    (value, low, high), grid = estimate, np.sort(grid)
    k = np.clip(np.searchsorted(grid, value), 1, len(grid) - 1)
    of_gap = math.floor(math.log10(grid[k] - grid[k - 1]))
    place = min(max(math.floor(math.log10(abs(value) or 1e-300)) - 2, of_gap - 3), of_gap - 1)
    if high - low < 2 * 10.0**place:
        return shown(round(float(value), -place), 12)
    return with_interval(estimate)


def in_ranges(
    line: Line, labels: np.ndarray, divider: Divider, unsure: str
) -> list[tuple[str, str]]:
    """Each label with where it holds, such as " for σ < 0.132". `labels` are by point."""
    own, x, name = labels[line.points], line.values, line.name
    runs = [list(run) for _, run in groupby(range(len(own)), own.__getitem__)]
    if len(own) == 1:
        return [(own[0], line.at(0))]
    if len(runs) == 1 and len(own) == 2:
        return [(own[0], f"{line.at(0)} and {word(x[1])}")]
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
        under = f" ≤ {word(x[run[-1]])}" if high is None else f" < {critical(high, x)}"
        if low is None and high is None and len(run) == 1:
            where = line.at(run[0])
        elif k == 0:
            where = f" for {name}{under}"
        elif k == len(runs) - 1:
            where = f" for {name} ≥ {word(x[run[0]])}" if low is None else " beyond that"
        elif low is None:
            where = f" for {word(x[run[0]])} ≤ {name}{under}"
        else:
            where = f" from there {'to at least' if high is None else 'up to'} {name} = {under[3:]}"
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
    span = f"for {line.name} from {word(line.values[0])} to {word(line.values[-1])}"
    if with_interval(own[top]) == with_interval(own[bottom]):
        return f"is {with_interval(own[top])} {span}"
    if low.max() <= high.min():
        do_overlap = np.fmin(own[:, 1], value).max() <= np.fmax(own[:, 2], value).min()
        ending = "the intervals overlap" if do_overlap else "so hardly changes"
        return f"lies between {at(bottom)} and {at(top)}, and {ending}"
    if len(stops := _turns(value, low, high)) > 4:
        return f"rises and falls several times, between {at(bottom)} and {at(top)}"
    verbs = ["rises" if value[b] > value[a] else "falls" for a, b in pairwise(stops)]
    legs = [f"{verb} to {at(k)}" for verb, k in zip(verbs[1:], stops[2:], strict=True)]
    return ", then ".join([f"{verbs[0]} from {at(stops[0])} to {at(stops[1])}", *legs])


def _turns(value: Floats, low: Floats, high: Floats) -> list[int]:
    """The ends of each rise and fall that is larger than the intervals. There is at least one."""

    def way(a: int, b: int) -> int:
        return int(low[b] > high[a]) - int(high[b] < low[a])

    second = next(k for k in range(1, len(value)) if any(way(j, k) for j in range(k)))
    stops = [next(j for j in range(second) if way(j, second)), second]
    for k in range(second + 1, len(value)):
        going = way(stops[-2], stops[-1]) or np.sign(value[stops[-1]] - value[stops[-2]])
        if going * (value[k] - value[stops[-1]]) > 0:
            stops[-1] = k
        elif way(stops[-1], k):
            stops.append(k)
    # The sweep's own end, where it tells the same.
    if way(stops[-2], len(value) - 1) == way(*stops[-2:]) != 0:
        stops[-1] = len(value) - 1
    return stops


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
            ends = line.values[[before, after]]
            if found[1] <= ends[0] and ends[1] <= found[2]:
                yield f"{way} {words} between {line.name} = {word(ends[0])} and {word(ends[1])}"
            else:
                yield f"{way} {words} at {line.name} = {critical(found, line.values)}"


def told(
    sweep: Sweep, opening: str, estimates: Floats, more: Callable[[Line], str] = lambda _: ""
) -> str:
    """Sentences on the course of a statistic; none where it has no value. `more` comes first."""
    if not (is_known := np.isfinite(estimates[:, 0])).any():
        return ""

    def predicate(line: Line) -> str:
        first = more(line)
        return f"{first}. It " * bool(first) + course(line, estimates)

    return _sentences(
        sweep, is_known, (opening, "it"), predicate, partial(overlap, estimates), estimates[:, 0]
    )


def by_label(
    sweep: Sweep,
    openings: tuple[str, str],
    labels: np.ndarray,
    divider: Divider = lambda *_: None,
    unsure: str = "",
    gap: str = "",
) -> str:
    """Sentences on where each label holds.

    A point whose label is empty is taken for one that a study skipped, and a range may span it.
    With `gap`, it has that label instead, on a line that has any other.
    """
    is_known = labels != ""
    if gap:
        for line in _lines(sweep, _longest(sweep))[1]:
            is_known[line.points] = is_known[line.points].any()
        labels = np.where(labels == "", gap, labels)

    def predicate(line: Line) -> str:
        return joined([label + where for label, where in in_ranges(line, labels, divider, unsure)])

    def agree(first: Integers, second: Integers) -> bool:
        return bool((labels[first] == labels[second]).all())

    counts = []
    # No few lines stand for three parameters, so the whole grid is told first.
    if sum(len(sweep.axes[name]) > 1 for name in sweep.parameters) > 2:
        tally = Counter(labels[is_known].tolist()).most_common()
        counts = [f"{label} at {count:,}" for label, count in tally]
        counts[0] += f" of the {sweep.size:,} points"
    return _sentences(sweep, is_known, openings, predicate, agree, overall=joined(counts))
