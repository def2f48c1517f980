"""Stationary laws and rare extinction, in plain sentences."""

from collections.abc import Iterator

import numpy as np

from ensembles.arrays import Flags
from ensembles.reporting.critical import any_in_words, crossings
from ensembles.reporting.numbers import shown
from ensembles.reporting.ranges import capitalised, critical, told
from ensembles.statistics.rare import NO_NUMBER, RISK, TIME
from ensembles.statistics.stationary import NO_DENSITY
from ensembles.statistics.verdicts import CHANGING, STATIONARY
from ensembles.statistics.view import View
from ensembles.words import listed

_FEW_EXTINCTIONS = 10


def verdicts_of(view: View) -> np.ndarray:
    """By (point, species). Paths that differ only by their starts have attractors, and no law."""
    if view.stored("stationarity") not in view.dataset or not view.moves_at_random:
        return np.full((view.sweep.size, len(view.species)), "")
    return view.by_point("stationarity")[:, : len(view.species)]


def has_a_long_run(view: View) -> bool:
    """Whether one was asked for by a burn-in, or is there without."""
    verdicts = verdicts_of(view)
    return bool((verdicts != "" if view.spec.run.burn_in else verdicts == STATIONARY).any())


def stationarity(view: View) -> Iterator[str]:
    verdicts, start = verdicts_of(view), shown(view.spec.run.burn_in)
    yield from [note for note in view.listed("notes") if note.startswith(NO_DENSITY)][:1]
    if (is_changing := verdicts == CHANGING).any():
        enough = np.column_stack(
            [view.estimate("suggested_burn_in", n)[:, 0] for n in view.species]
        )
        worst = int(
            np.where(is_changing, np.nan_to_num(enough, nan=np.inf), 0).max(axis=1).argmax()
        )
        names = [name for name, own in zip(view.species, is_changing.T, strict=True) if own.any()]
        advice = (
            f"Try burn_in = {shown(enough[is_changing].max())}."
            if np.isfinite(enough[is_changing]).all()
            else "It settles late in this run, or never: raise t_end as well as burn_in."
        )
        yield (
            f"The distribution of {listed(names[:4])}{', among others,' * (len(names) > 4)} is not "
            f"stationary after t = {start}{view.how_many(is_changing.any(axis=1), worst)}. {advice}"
        )
    elif (verdicts != "").any():
        change = np.fmax.reduce(
            [view.estimate("stationary_change", n)[:, 2] for n in view.species], None
        )
        if not (verdicts[verdicts != ""] == STATIONARY).all():
            yield (
                f"There are too few paths or saved times to tell whether the distribution after "
                f"t = {start} is stationary."
            )
            return
        is_forced = not view.system.skeleton.is_autonomous
        what = (
            "distribution, pooled over the saved times of the forcing,"
            if is_forced
            else "distribution"
        )
        yield (
            f"The {what} is stationary after t = {start}: between the halves of that window, the "
            f"share of paths under a level changes by less than {change:.2g}."
        )


def asked_stationarity(view: View) -> Iterator[str]:
    return stationarity(view) if view.spec.run.burn_in else iter(())


def new_peaks(view: View) -> Iterator[str]:
    """The first change between one peak and more, along the last parameter that has one."""
    for name in view.species[:4]:
        peaks = view.estimate("stationary_peaks", name)[:, 0]
        peaks = np.where(
            verdicts_of(view)[:, view.species.index(name)] == STATIONARY, peaks, np.nan
        )
        pairs = (
            line[k : k + 2].tolist()
            for swept in view.sweep.parameters[::-1]
            for line in view.sweep.along(swept)[1]
            for k in np.flatnonzero(abs(np.diff(np.minimum(peaks[line], 2))) == 1)
        )
        if found := next(pairs, None):
            one, more = sorted(found, key=peaks.__getitem__)
            yield (
                f"The density of {name} has one peak{view.sweep.where(one)}, and {peaks[more]:.0f}"
                f"{view.sweep.where(more)}. A shallow dip goes unseen, so it may part a little "
                "sooner."
            )
        elif view.sweep.size == 1 and peaks[0] > 1:
            yield f"The density of {name} has {peaks[0]:.0f} peaks."


def rare_extinction(view: View) -> Iterator[str]:
    who, end = any_in_words(view), shown(view.spec.run.t_end or 0)
    for statistic, opening in [
        (RISK, f"the risk of losing {who} by t = {end}, from split paths,"),
        (TIME, f"the mean time to the loss of {who}"),
    ]:
        if text := told(view.sweep, opening, view.estimate(statistic)):
            yield text
    yield from (note for note in view.listed("notes") if note.startswith(NO_NUMBER))


def peaks_at_zero(view: View) -> Iterator[str]:
    for crossing in crossings(view):
        point, others = crossing.found[-1], crossing.others
        is_placed = np.isfinite(crossing.estimates[point]).all()
        is_placed &= crossing.name == view.sweep.parameters[-1]
        if crossing.criterion == "density_power_at_zero" and is_placed:
            grid = np.array(view.sweep.axes[crossing.name])
            value = f"{crossing.name} = {critical(crossing.estimates[point], grid)}"
            beside = f", with {others.label(point)}" * bool(others.names)
            yield f"{capitalised(crossing.events[point])} at {value}{beside}."


def few_extinctions(view: View) -> Iterator[str]:
    if not view.spec.analysis.rare_extinction and (is_few := _has_few_extinctions(view)).any():
        where = (
            "" if is_few.all() else view.how_many(is_few, int(is_few.argmax())).partition(" (")[0]
        )
        yield (
            f"Fewer than ten paths went extinct{where}. To measure so small a risk, and the mean "
            "time to extinction, set rare_extinction = true in [analysis]."
        )


def _has_few_extinctions(view: View) -> Flags:
    losses = view.estimate("extinction_probability")[:, 0] * view.estimate("paths")[:, 0]
    noisy = [kind for kind, model in view.system.models.items() if model.is_random]
    can_split = (np.isin(view.noise_kinds, noisy) | view.is_counted) & (view.spec.space is None)
    is_small = view.estimate("extinction_probability")[:, 0] < 0.5
    return np.asarray(can_split & is_small & (losses < _FEW_EXTINCTIONS - 0.5))
