"""The results in plain sentences."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, compress

import numpy as np

from ensembles.reporting.critical import EVENTS, any_in_words, crossings
from ensembles.reporting.fates import losses, other_horizons, who_is_lost, why_undecided
from ensembles.reporting.long_run import asked_stationarity, new_peaks, rare_extinction
from ensembles.reporting.numbers import shown, with_interval
from ensembles.reporting.tables import attractor_shares
from ensembles.reporting.uncertainty import drivers, fates_by_draw
from ensembles.statistics.approximation import misleading_diffusion
from ensembles.statistics.cautions import cut_off_noise
from ensembles.statistics.precision import IS_REACHED, VERDICT
from ensembles.statistics.verdicts import ABSENT, BY_THE_DRAW, ONLY_ALMOST_SURELY, UNDECIDED
from ensembles.statistics.view import View
from ensembles.theory.reference import describe_state
from ensembles.words import listed, percent

_NAMED_SPECIES = 4


def findings(view: View) -> list[str]:
    parts = (
        misleading_diffusion,
        _cut_off,
        _stability,
        _persistence,
        fates_by_draw,
        why_undecided,
        _critical,
        _risk,
        rare_extinction,
        asked_stationarity,
        new_peaks,
        _never_established,
        drivers,
        _failures,
        who_is_lost,
        other_horizons,
        _attractors,
        _pattern,
        reached_precision,
    )
    return [sentence for part in parts for sentence in part(view)]


def reached_precision(view: View) -> Iterator[str]:
    """One that is missed is a warning."""
    if view.dataset.attrs.get(IS_REACHED):
        yield view.dataset.attrs[VERDICT]


def _cut_off(view: View) -> Iterator[str]:
    """Where it is this common, every other finding may be about another model than was meant."""
    return cut_off_noise(view, least_share=0.1)


def _tally(view: View, verdicts: np.ndarray, pattern: str = "{}") -> str:
    """Such as "stable at 3 points and unstable at 2"."""
    counts = Counter(verdict for verdict in verdicts if verdict)
    if list(counts.values()) == [view.sweep.size]:
        return pattern.format(next(iter(counts))) + " at every point" * (view.sweep.size > 1)
    parts = [f"{pattern.format(verdict)} at {count:,}" for verdict, count in counts.most_common()]
    return f"{listed(parts)} of the {view.sweep.size:,} points"


def _stability(view: View) -> Iterator[str]:
    if "stability_verdict" not in view.dataset:
        return
    verdicts, states = view.by_point("stability_verdict"), view.by_point("equilibrium")
    states = states[verdicts != ""]
    known = ~np.isnan(states[0])
    is_one = (states == states[0])[:, known].all()
    which = (
        describe_state(list(compress(view.variables, known)), states[0, known]) if is_one else "x*"
    )
    sentence = f"The equilibrium ({which}) is {_tally(view, verdicts)}."
    if view.sweep.size == 1:
        exponent = with_interval(view.estimate("lyapunov_exponent")[0])
        sentence += f" Its mean-square rate is {with_interval(view.estimate('ms_rate_exact')[0])}"
        sentence += f", and its Lyapunov exponent {exponent}" * bool(exponent) + "."
    yield sentence + " This is a local statement, about paths that start near it."
    if ONLY_ALMOST_SURELY in verdicts:
        yield (
            "Where it is stable only almost surely, nearly every path converges, but rare large "
            "excursions make the mean square grow. A plain average over paths misses them."
        )


def _persistence(view: View) -> Iterator[str]:
    if "persistence_verdict" not in view.dataset:
        return
    verdicts = view.by_point("persistence_verdict")[:, : len(view.species)]
    verdicts = np.where(np.isin(verdicts, (UNDECIDED, ABSENT)), "is " + verdicts, verdicts)
    if len(view.species) <= _NAMED_SPECIES:
        fates = [
            f"{name} {_tally(view, own)}"
            for name, own in zip(view.species, verdicts.T, strict=True)
        ]
        yield f"In the long run, by invasion rates, {'; '.join(fates)}."
    else:
        last = int(np.flatnonzero(verdicts[:, 0] != "")[-1])
        words = {
            "persists": "persist",
            "dies out": "die out",
            BY_THE_DRAW: "depend on the draw",
        }
        counts = [
            f"{count} {words.get(fate, 'are' + fate[2:])}"
            for fate, count in Counter(verdicts[last]).most_common()
        ]
        yield (
            f"In the long run, by invasion rates, of the {len(view.species)} species "
            f"{listed(counts)}{view.sweep.where(last)}."
        )


def _critical(view: View) -> Iterator[str]:
    # One sentence an event, along the last parameter in which it happens.
    found = list(crossings(view))
    events = {c.event: c for c in found if len(view.sweep.axes[c.name]) > 2}
    lost = losses(view, list({c.event: c for c in found}.values()))
    for crossing in chain(*lost.values()):
        events.pop(crossing.event, None)
    events = {words: group[0] for words, group in lost.items()} | events
    # Without noise the two kinds of stability are one.
    if not np.isfinite(view.estimate("lyapunov_exponent")[:, 2]).any():
        events.pop(EVENTS["lyapunov_exponent"], None)
    if len(view.in_any) > 1 and sum("risk" in event for event in events) > 1:
        events.pop(EVENTS["extinction_probability"].format(any_in_words(view)), None)
    for event, crossing in list(events.items())[:6]:
        values, others = crossing.estimates, crossing.others
        ends = sorted(crossing.found, key=lambda point: values[point, 0])
        least, most = (
            f"{with_interval(values[p])}{f' with {others.label(p)}' * bool(others.names)}"
            for p in (ends[0], ends[-1])
        )
        if len(ends) == others.size and with_interval(values[ends[0]]) == with_interval(
            values[ends[-1]]
        ):
            place = f"at {crossing.name} = {with_interval(values[ends[0]])}"
        elif len(ends) == 1:
            place = f"at {crossing.name} = {least}"
        else:
            place = f"at a value of {crossing.name} that ranges from {least} to {most}"
        yield f"{event[0].upper()}{event[1:]}{',' * (event in lost)} {place}."


def _risk(view: View) -> Iterator[str]:
    risk = view.estimate("extinction_probability")
    if np.isnan(risk[:, 0]).all():
        return
    end, least, most = (
        shown(view.spec.run.t_end or 0),
        np.nanargmin(risk[:, 0]),
        np.nanargmax(risk[:, 0]),
    )
    if risk[most, 0] == 0:
        bound = np.fmax.reduce(risk[:, 2])
        below = f": the risk is below {bound:.2g}{' at each point' * (view.sweep.size > 1)}" * bool(
            bound > 0
        )
        nobody = (
            "No species reached"
            if view.in_any == view.species
            else f"None of {listed(view.in_any)} reached"
        )
        if view.in_any != view.species and len(view.in_any) == 1:
            nobody = f"{view.in_any[0]} did not reach"
        yield f"{nobody} its extinction threshold by t = {end} in any path{below}."
        return
    who = any_in_words(view)
    if risk[least, 0] == risk[most, 0]:
        size = f"is {with_interval(risk[most])}"
    else:
        size = "ranges from " + " to ".join(
            with_interval(risk[p]) + view.sweep.where(int(p)) for p in (least, most)
        )
    yield f"The probability that {who} reaches its extinction threshold by t = {end} {size}."


def _never_established(view: View) -> Iterator[str]:
    if "never_established_fraction" in view:
        columns = [view.subjects.index(name) for name in view.in_any]
        shares = np.nan_to_num(view["never_established_fraction"][:, columns, 0])
        worst, k = divmod(int(shares.argmax()), len(columns))
        if shares.max() > 0.01:
            yield (
                f"{view.in_any[k]} started at zero and never became established in "
                f"{percent(shares.max())} of paths{view.how_many(shares[:, k] > 0.01, worst)}. "
                "Those do not count as extinct."
            )


def _failures(view: View) -> Iterator[str]:
    share = np.nan_to_num(view.estimate("failed_fraction")[:, 0])
    if share.any():
        worst = int(share.argmax())
        where = view.how_many(share > 0, worst)
        spent = ", or reached max_events" * bool(view.by_point("scheme_used")[worst] == "gillespie")
        yield (
            f"{percent(share[worst])} of paths became infinite or NaN{spent}{where}. "
            "Unless they had reached a threshold first, they are not counted as extinct."
        )


def _pattern(view: View) -> Iterator[str]:
    if "unevenness" in view.dataset and "final_mean" in view and view.species:
        uneven, mean = (
            view.by_point(name)[:, -1, : len(view.species)] for name in ("unevenness", "state_mean")
        )
        is_present = mean > np.column_stack([view.threshold(name) for name in view.species])
        worst = np.divide(uneven, mean, out=np.zeros_like(mean), where=is_present).max(axis=1)
        shapes = np.where(worst > 0.01, "patterned", "uniform (to 1% of their means)")
        yield f"At the end, the fields are {_tally(view, shapes)}."


def _attractors(view: View) -> Iterator[str]:
    points = np.flatnonzero(np.isfinite(view.estimate("unresolved_share")[:, 0]))
    for point in map(int, points if len(points) <= 3 else ()):
        shares = [(name, share) for name, share in attractor_shares(view, point) if share[0] > 0]
        parts = [
            f"{with_interval(share)} "
            + ("are unresolved" if name == "unresolved" else f"reach the {name}")
            for name, share in shares
        ]
        if parts:
            yield f"As shares of the random starts{view.sweep.where(point)}, {listed(parts)}."
