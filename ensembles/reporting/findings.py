"""The results in plain sentences, in the order of their weight."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import compress

import numpy as np

from ensembles.arrays import Floats
from ensembles.reporting import ranges
from ensembles.reporting.fates import (
    fates,
    is_partly_decided,
    other_horizons,
    risks,
    who_is_lost,
    why_undecided,
)
from ensembles.reporting.finding import Finding, Weight
from ensembles.reporting.long_run import (
    asked_stationarity,
    few_extinctions,
    new_peaks,
    peaks_at_zero,
    rare_extinction,
)
from ensembles.reporting.numbers import shown, with_interval
from ensembles.reporting.points import evenly
from ensembles.reporting.tables import attractor_shares
from ensembles.reporting.uncertainty import drivers, fates_by_draw
from ensembles.statistics import verdicts as words
from ensembles.statistics.approximation import misleading_diffusion
from ensembles.statistics.cautions import cut_off_noise, signed_species
from ensembles.statistics.doubts import parameters_as_species
from ensembles.statistics.precision import IS_REACHED, VERDICT
from ensembles.statistics.view import View
from ensembles.theory.reference import describe_state
from ensembles.words import listed, worst_percent

_MOST_LEVELS = 4
_NO_VERDICT = "without a local verdict"
_ON_THE_BORDER = "on the border of stability"
# What a first screen holds beside a figure.
_HEADLINE_CHARACTERS = 900


def weighed_findings(view: View) -> list[Finding]:
    def plain(
        part: Callable[[View], Iterator[str]], weight: Weight, *figures: str
    ) -> Iterator[Finding]:
        return (Finding(text, weight, figures) for text in part(view))

    if "paths" not in view:
        return []
    found = [
        *plain(misleading_diffusion, Weight.DOUBT),
        *plain(parameters_as_species, Weight.DOUBT),
        *plain(signed_species, Weight.DOUBT),
        # Where it is this common, the findings may be about another model than was meant.
        *plain(partial(cut_off_noise, least_share=0.1), Weight.DOUBT),
        *plain(_failures, Weight.DOUBT),
        *plain(rare_extinction, Weight.ASKED_FOR, "rare_extinction", "quasi_stationary"),
        *plain(fates_by_draw, Weight.SEVERAL_OUTCOMES, "persisting_share", "survival"),
        *_attractors(view),
        *_pattern(view),
        *fates(view),
        *_stability(view),
        *risks(view),
        *plain(
            new_peaks,
            Weight.CHANGE if len(view.species) == 1 else Weight.DETAIL,
            "stationary_density",
        ),
        *plain(who_is_lost, Weight.LOSS, "survival"),
        *_levels(view),
        *plain(_never_established, Weight.STATE),
        *plain(drivers, Weight.STATE, "parameter_influence"),
        *plain(reached_precision, Weight.LEVEL),
        *plain(peaks_at_zero, Weight.DETAIL),
        *plain(asked_stationarity, Weight.DETAIL),
        *plain(other_horizons, Weight.DETAIL),
        *plain(why_undecided, Weight.STATE if is_partly_decided(view) else Weight.DETAIL),
        *plain(few_extinctions, Weight.HINT),
    ]
    return sorted(found, key=lambda finding: finding.weight)


def findings(view: View) -> list[str]:
    return [finding.text for finding in weighed_findings(view)]


def headlines(found: list[Finding]) -> int:
    """How many of the first findings make the answer. Doubts alone are none."""
    has_enough = sum(Weight.DOUBT < own.weight < Weight.LEVEL for own in found) >= 3
    left_out = Weight.LEVEL if has_enough else Weight.DETAIL
    lengths = np.cumsum([len(own.text) for own in found if own.weight < left_out])
    doubts = sum(own.weight is Weight.DOUBT for own in found)
    return min(len(found), max(int((lengths <= _HEADLINE_CHARACTERS).sum()), doubts + 1))


def reached_precision(view: View) -> Iterator[str]:
    """One that is missed is a warning."""
    if view.dataset.attrs.get(IS_REACHED):
        yield view.dataset.attrs[VERDICT]


def _stability(view: View) -> Iterator[Finding]:
    if "stability_verdict" not in view.dataset:
        return
    verdicts, states = view.by_point("stability_verdict"), view.equilibria
    if not verdicts.any():
        return
    # The sentence covers the points without a verdict too, whose x* may be another.
    states = states[~np.isnan(states).all(axis=1)]
    known = ~np.isnan(states[0])
    which = "x*"
    if (states == states[0])[:, known].all() and known.sum() <= 4:
        which = f"({describe_state(list(compress(view.variables, known)), states[0, known])})"
    # Without noise the kinds of stability are one.
    is_noisy = view.moves_at_random
    plain = {} if is_noisy else {words.MEAN_SQUARE_STABLE: "stable"}
    plain[words.ONLY_ALMOST_SURELY] = "stable only almost surely"
    labels = np.array([plain.get(verdict, verdict) for verdict in verdicts], dtype=object)

    # More paths would not decide a rate that is known, and is zero.
    exponents = view.estimate("lyapunov_exponent")
    is_exact, is_known = np.isnan(exponents[:, 1]), np.isfinite(exponents[:, 0])
    labels[(verdicts == words.UNDECIDED_STABILITY) & is_exact & is_known] = _ON_THE_BORDER

    # Where none has every species, x* is one that lacks some, and its stability is no good news.
    for point in np.flatnonzero(labels != "") if which == "x*" else ():
        if absent := list(compress(view.species, view.equilibria[point] == 0)):
            labels[point] += f" (without {listed(absent) if len(absent) < 4 else 'some species'})"

    def divider(*pair: str) -> Floats | None:
        # Where a species joins x* or leaves it, the rates are those of two different equilibria.
        if _NO_VERDICT in pair or len({label.partition(" (")[2] for label in pair}) > 1:
            return None
        if any(label.partition(" (")[0] in ("stable", words.MEAN_SQUARE_STABLE) for label in pair):
            return view.estimate("ms_rate_exact")
        return None if {words.UNDECIDED_STABILITY, _ON_THE_BORDER} & set(pair) else exponents

    openings = f"the equilibrium {which} is locally", "it is"
    text = ranges.by_label(
        view.sweep, openings, labels, divider, words.UNDECIDED_STABILITY, _NO_VERDICT
    ).replace(f"locally {_NO_VERDICT}", _NO_VERDICT)
    if view.sweep.size == 1 and is_noisy:
        exponent = with_interval(exponents[0])
        text += f" Its mean-square rate is {with_interval(view.estimate('ms_rate_exact')[0])}"
        text += f", and its Lyapunov exponent {exponent}" * bool(exponent) + "."
    is_the_question = (view.noise_kinds == "equilibrium").any() and verdicts.all()
    weight = Weight.OBSERVED if is_the_question else Weight.STATE
    weight = Weight.CHANGE if len(set(verdicts) - {""}) > 1 else weight
    # A map of verdicts would not show who is absent.
    has_absences = not is_noisy and any(" (" in label for label in labels)
    figures: tuple[str, ...] = (
        "orbit_diagram",
        "time_average" if has_absences else "stability_map",
    )
    figures += ("growth_rates", "mean_square") * (is_noisy or view.sweep.size > 3)
    yield Finding(text, weight, () if weight is Weight.STATE else figures)
    if words.ONLY_ALMOST_SURELY in verdicts:
        yield Finding(
            "Stable only almost surely means that nearly every path that starts near it converges, "
            "but rare large excursions make the mean square grow. A plain average over paths "
            "misses them.",
            weight,
        )


def _levels(view: View) -> Iterator[Finding]:
    """The observables, which the user chose to see, and where the first species settle."""
    after = f" after t = {shown(view.spec.run.burn_in)}" * bool(view.spec.run.burn_in)
    for name in view.observables[:_MOST_LEVELS]:
        weight = Weight.LEVEL if name in view.watched else Weight.OBSERVED
        opening = f"the time average of {name}{after}"
        if text := ranges.told(view.sweep, opening, view.estimate("time_average", name)):
            yield Finding(text, weight, ("observables",))
    names, end = (view.species or view.variables), shown(view.spec.run.t_end or 0)
    if view.sweep.size == 1:
        means = {name: with_interval(view.estimate("final_mean", name)[0]) for name in names[:6]}
        if parts := [f"{name} = {mean}" for name, mean in means.items() if mean]:
            opening = "the means are " if len(parts) > 1 else "the mean is "
            opening *= bool(view.is_sample[0])
            more = f", among {len(names)} species" * (len(names) > 6)
            yield Finding(f"At t = {end}, {opening}{listed(parts)}{more}.", Weight.LEVEL)
        return
    for name in names[:_MOST_LEVELS]:
        opening = f"the time average of {name}{after}"
        if text := ranges.told(view.sweep, opening, _trusted_averages(view, name)):
            yield Finding(text, Weight.LEVEL, ("time_average",))


def _trusted_averages(view: View, name: str) -> Floats:
    """Where noise about x* makes the mean square grow, paths too rare to draw carry the mean."""
    averages = view.estimate("time_average", name)
    if "stability_verdict" not in view.dataset:
        return averages
    is_carried = view.by_point("stability_verdict") == words.ONLY_ALMOST_SURELY
    return np.where((is_carried & (view.noise_kinds == "equilibrium"))[:, None], np.nan, averages)


def _never_established(view: View) -> Iterator[str]:
    if "never_established_fraction" in view:
        columns = [view.subjects.index(name) for name in view.in_any]
        shares = np.nan_to_num(view["never_established_fraction"][:, columns, 0])
        worst, k = divmod(int(shares.argmax()), len(columns))
        if shares.max() > 0.01:
            yield (
                f"{view.in_any[k]} started at zero and never became established in "
                f"{worst_percent(shares[:, k])} of paths"
                f"{view.how_many(shares[:, k] > 0.01, worst)}. Those do not count as extinct."
            )


def _failures(view: View) -> Iterator[str]:
    share = np.nan_to_num(view.estimate("failed_fraction")[:, 0])
    if share.any():
        worst = int(share.argmax())
        where = view.how_many(share > 0, worst)
        spent = ", or reached max_events" * bool(view.by_point("scheme_used")[worst] == "gillespie")
        yield (
            f"{ranges.capitalised(worst_percent(share))} of paths became infinite or "
            f"NaN{spent}{where}. Unless they had reached a threshold first, they are not counted "
            "as extinct."
        )


def _pattern(view: View) -> Iterator[Finding]:
    if "unevenness" in view.dataset and "final_mean" in view and view.species:
        uneven, mean = (
            view.by_point(name)[:, -1, : len(view.species)] for name in ("unevenness", "state_mean")
        )
        is_present = mean > np.column_stack([view.threshold(name) for name in view.species])
        worst = np.divide(uneven, mean, out=np.zeros_like(mean), where=is_present).max(axis=1)
        earlier = view.by_point("unevenness")[:, -1 - view.dataset.sizes["time"] // 4]
        is_fading = (uneven < 0.9 * earlier[:, : len(view.species)]).all(axis=1)
        shapes = np.select(
            [worst <= 0.01, is_fading],
            ["uniform (to 1% of their means)", "uneven, but evening out"],
            "patterned",
        )
        text = ranges.by_label(view.sweep, ("at the end the fields are", "they are"), shapes)
        if (worst > 0.01).any():
            yield Finding(text, Weight.SEVERAL_OUTCOMES, ("fields", "unevenness"))
        else:
            yield Finding(text, Weight.LEVEL)


def _attractors(view: View) -> Iterator[Finding]:
    points = np.flatnonzero(np.isfinite(view.estimate("unresolved_share")[:, 0]))
    for point in evenly(points, 3).tolist():
        shares = [(name, share) for name, share in attractor_shares(view, point) if share[0] > 0]
        parts = [
            f"{with_interval(share)} "
            + ("are unresolved" if name == "unresolved" else f"reach the {name}")
            for name, share in shares
        ]
        if parts:
            text = f"As shares of the random starts{view.sweep.where(point)}, {listed(parts)}."
            if len(shares) == 1 and shares[0][0] != "unresolved":
                count = f"{view.estimate('paths')[point, 0]:,.0f}"
                text = (
                    f"All {count} random starts{view.sweep.where(point)} reach the {shares[0][0]}."
                )
            if sum(name != "unresolved" for name, _ in shares) > 1:
                yield Finding(text, Weight.SEVERAL_OUTCOMES, ("basins",))
            else:
                yield Finding(text, Weight.STATE if len(points) <= 3 else Weight.DETAIL)
