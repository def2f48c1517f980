"""Who is lost, when, and where in the sweep, in plain sentences."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import compress

import numpy as np

from ensembles.arrays import Floats
from ensembles.reporting import ranges
from ensembles.reporting.critical import any_in_words
from ensembles.reporting.finding import Finding, Weight
from ensembles.reporting.numbers import shown
from ensembles.statistics.verdicts import BY_THE_DRAW, DIES_OUT, PERSISTS, UNDECIDED
from ensembles.statistics.view import View
from ensembles.words import listed

_MOST_NAMED, _MOST_AT_RISK = 20, 2


def why_undecided(view: View) -> Iterator[str]:
    """The first reason, at the last point that has any."""
    if (variable := view.stored("persistence_reason")) in view.dataset:
        is_open = view.by_point("persistence_verdict") == UNDECIDED
        for point in np.flatnonzero(is_open.any(axis=1))[-1:].tolist():
            reason = view.by_point(variable)[point, is_open[point]][0]
            names = _some_of(list(compress(view.variables, is_open[point])))
            where = "" if is_open.any(axis=1).all() else view.sweep.where(point)
            yield f"The long run of {names} is undecided{where}. {reason}"


def is_partly_decided(view: View) -> bool:
    """Whether some species has a verdict, so that one which has none is missed."""
    if "persistence_verdict" not in view.dataset:
        return False
    verdicts = view.by_point("persistence_verdict")[:, : len(view.species)]
    has_one = np.isin(verdicts, (PERSISTS, DIES_OUT)).any(axis=0)
    return bool(has_one.any() and not has_one.all())


def other_horizons(view: View) -> Iterator[str]:
    """Where the verdict and the risk within the run seem to disagree."""
    if "persistence_verdict" not in view.dataset or "extinction_probability" not in view:
        return
    verdicts = view.by_point("persistence_verdict")[:, : len(view.species)]
    risk = view["extinction_probability"][:, 1 : 1 + len(view.species), 0]
    for clash, words in [
        (
            (verdicts == DIES_OUT) & (risk == 0),
            "dies out, yet no path reached its threshold by t_end",
        ),
        (
            (verdicts == PERSISTS) & (risk > 0.5),
            "persists, yet most paths reached its threshold by t_end",
        ),
    ]:
        for point, species in np.argwhere(clash)[:1]:
            yield (
                f"The long run and this run tell different stories{view.sweep.where(int(point))}: "
                f"{view.species[species]} {words}. The verdict is a limit for unbounded time and "
                "no threshold."
            )


def who_is_lost(view: View) -> Iterator[str]:
    """Those that most paths lose, in their order; at the last point that loses most of them."""
    if "median_extinction_time" not in view or not (names := view.in_any):
        return
    times = np.column_stack([view.estimate("median_extinction_time", n)[:, 0] for n in names])
    counts = np.isfinite(times).sum(axis=1)
    for point in np.flatnonzero((counts > 0) & (counts == counts.max()))[-1:].tolist():
        order = [i for i in np.argsort(times[point]) if np.isfinite(times[point, i])]
        median = "median " * bool(view.is_sample[point])
        named = _some_of([f"{names[i]} ({median}t = {times[point, i]:.4g})" for i in order])
        how = ("in most paths" if median else "within the run") + view.sweep.where(point)
        yield f"Lost {how}: {named}."


def fates(view: View) -> Iterator[Finding]:
    """Species that have the same fate everywhere, as an epidemic's classes do, share a sentence."""
    if "persistence_verdict" not in view.dataset:
        return
    verdicts, alike = view.by_point("persistence_verdict"), defaultdict(list)
    for i, name in enumerate(view.species):
        if (own := verdicts[:, i]).any():
            rates = view.estimate("invasion_rate", name).round(9)
            alike[tuple(own), rates.tobytes() * (PERSISTS in own and DIES_OUT in own)].append(name)
    for k, names in enumerate(alike.values()):
        own = verdicts[:, view.species.index(names[0])]
        decided = set(own) - {"", UNDECIDED}
        if len(decided) > 1:
            weight = Weight.CHANGE
        elif decided == {BY_THE_DRAW}:
            weight = Weight.DETAIL
        else:
            weight = Weight.LOSS if DIES_OUT in decided else Weight.STATE
        figures = ("orbit_diagram", "invasion_rate") if weight is Weight.CHANGE else ()
        # `why_undecided` speaks of the others.
        if decided and k < _MOST_NAMED:
            yield Finding(_fate(view, names, own), weight, figures)


def _fate(view: View, names: list[str], verdicts: np.ndarray) -> str:
    verbs = {PERSISTS: "persist", DIES_OUT: "die out", BY_THE_DRAW: "depend on the draw"}
    verbs = verbs if len(names) > 1 else {verdict: verdict for verdict in verbs}
    being = "are" if len(names) > 1 else "is"
    labels = np.array([own and verbs.get(own, f"{being} {own}") for own in verdicts], dtype=object)

    def divider(*pair: str) -> Floats | None:
        is_a_turn = set(pair) == {verbs[PERSISTS], verbs[DIES_OUT]}
        return view.estimate("invasion_rate", names[0]) if is_a_turn else None

    openings = f"in the long run {_some_of(names)}", "they" if len(names) > 1 else "it"
    return ranges.by_label(view.sweep, openings, labels, divider, f"{being} {UNDECIDED}")


def _some_of(names: list[str]) -> str:
    left = len(names) - _MOST_NAMED
    return listed(names[:_MOST_NAMED] + [f"{left} more"] * (left > 0))


def risks(view: View) -> Iterator[Finding]:
    """Of those that are most at risk; of many, also that of losing any."""
    risk, end = view.estimate("extinction_probability"), shown(view.spec.run.t_end or 0)
    if np.isnan(risk[:, 0]).all():
        return
    if np.nanmax(risk[:, 0]) == 0:
        yield Finding(_no_loss(view, float(np.fmax.reduce(risk[:, 2])), end), Weight.STATE)
        return
    by_name = {name: view.estimate("extinction_probability", name) for name in view.in_any}
    highest = {name: np.fmax.reduce(own[:, 0]) for name, own in by_name.items()}
    at_risk = sorted((name for name in by_name if highest[name] > 0), key=lambda n: -highest[n])
    if len(at_risk) > _MOST_AT_RISK:
        by_name, at_risk = by_name | {any_in_words(view): risk}, [any_in_words(view)]
    are_twins = len(at_risk) == 2 and by_name[at_risk[0]].tobytes() == by_name[at_risk[1]].tobytes()
    # Where the outcome is certain, the paths say more than a survival curve that steps down.
    figures = ("survival",) * bool(((risk[:, 0] > 0) & (risk[:, 0] < 1)).any())
    # A single path is lost or it is not, and `who_is_lost` says when.
    for name in at_risk[: 2 - are_twins] if view.is_sample.any() or view.sweep.size > 1 else ():
        own = by_name[name]

        def halves(line: ranges.Line, own: Floats = own) -> str:
            # Two points say it all themselves.
            if len(line.points) <= 2:
                return ""
            return ranges.joined(list(ranges.passes(line, own, 0.5, "50%")))

        opening = f"the probability that {name} reaches its extinction threshold by t = {end}"
        low, high = np.fmin.reduce(own[:, 0]), np.fmax.reduce(own[:, 0])
        weight = Weight.LOSS if high >= 0.01 else Weight.LEVEL
        weight = Weight.CHANGE if high - low > 0.2 else weight
        text = ranges.told(view.sweep, opening, own, halves)
        if not view.is_sample.any():
            labels = np.select([own[:, 0] == 1, own[:, 0] == 0], ["lost", "not lost"], "")
            text = ranges.by_label(view.sweep, (f"by t = {end}, {name} is", "it is"), labels)
        text += f" The same holds for {at_risk[1]}." if are_twins else ""
        is_a_curve = max(view.sweep.shape, default=0) > 2
        yield Finding(text, weight, ("extinction_probability",) if is_a_curve else figures)


def _no_loss(view: View, bound: float, end: str) -> str:
    below = f": the risk is below {bound:.2g}{' at each point' * (view.sweep.size > 1)}"
    nobody = f"None of {listed(view.in_any)} reached"
    if view.in_any == view.species:
        nobody = "No species reached"
    elif len(view.in_any) == 1:
        nobody = f"{view.in_any[0]} did not reach"
    below *= bound < 0.995
    in_any_path = f" in any path{below}" if bound > 0 else ""
    return f"{nobody} its extinction threshold by t = {end}{in_any_path}."
