"""The statistics of reaching thresholds, taken a slab of paths at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Floats, Integers, count_along
from ensembles.model.subjects import Subject
from ensembles.statistics import communities
from ensembles.statistics.intervals import censored_median, proportion_with_unknowns, wilson
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.running_moments import RunningMoments

# Arrays by (point, species or observable, path).
Slab = Mapping[str, NDArray[Any]]
NEEDED = (
    *("extinction_time", "continuous_minimum"),
    *("observed_extinction_time", "observed_continuous_minimum"),
)
_LONG_ROW = 1024


class Extinctions:
    """Of the subjects that have a threshold, if any has. `thresholds` is by (point, subject).

    Medians and communities come from the first slab alone.
    """

    def __init__(
        self,
        slab: Slab,
        is_first: bool,
        subjects: Sequence[Subject],
        t_end: float,
        thresholds: Floats,
        levels: Floats,
    ) -> None:
        self._subjects, self._t_end, self._levels = subjects, t_end, levels
        self._watched = [subject for subject in subjects if subject.threshold is not None]
        self._thresholds = thresholds[:, [subject.index for subject in self._watched]]
        failed = slab["failed"]
        deaths, lowest = (self._of_watched(slab, name) for name in NEEDED[:2])
        in_any = [subject.counts_as_any for subject in self._watched]
        first = np.fmin.reduce(deaths if all(in_any) else deaths[:, in_any], axis=1, keepdims=True)
        # The last row is the first loss of any.
        deaths = np.concatenate([deaths, first], axis=1)
        alive = np.isnan(deaths)
        if is_first:
            self._median = censored_median(np.where(alive, np.inf, deaths))
            species = [subject.name for subject in self._watched if subject.variable]
            self._shares = communities.shares(slab, species) if species else {}
        is_unknown = alive & failed
        np.copyto(deaths, t_end, where=alive & ~failed)
        self._lifetime = RunningMoments(deaths)
        self._totals = {
            "paths": np.full((len(failed), 1), failed.shape[-1]),
            "failed": count_along(failed),
            "dead": count_along(~alive),
            "unknown": count_along(is_unknown),
            "absent": count_along(lowest == np.inf),
            "under": _count_under(lowest, levels),
        }

    def absorb(self, later: "Extinctions") -> None:
        self._lifetime.absorb(later._lifetime)
        self._totals = {name: own + later._totals[name] for name, own in self._totals.items()}

    def write_to(self, outcome: Outcome) -> None:
        totals = self._totals
        paths, absent = totals["paths"], totals["absent"]
        risk = proportion_with_unknowns(totals["dead"], totals["unknown"], paths)
        for statistic, estimate in {
            "extinction_probability": risk,
            "median_extinction_time": self._median,
            "restricted_mean_extinction_time": _lifetime(self._lifetime, risk, self._t_end),
        }.items():
            outcome.add(statistic, "subjects", self._by_subject(estimate[:, :-1]))
            outcome.add(statistic, "system", estimate[:, -1])
        never = np.where(absent[..., None] > 0, wilson(absent, paths), np.nan)
        outcome.add("never_established_fraction", "subjects", self._by_subject(never))
        outcome.variables |= self._shares
        curves, count = self._risk_curves(), sum(s.variable is not None for s in self._subjects)
        axes = ("threshold_level", "bound")
        if self._watched[0].variable:
            outcome.variables["extinction_risk"] = ("species", *axes), curves[:, :count]
        if not self._watched[-1].variable:
            outcome.variables["observed_extinction_risk"] = ("observable", *axes), curves[:, count:]

    def _risk_curves(self) -> Floats:
        under, failed, paths = (self._totals[name] for name in ("under", "failed", "paths"))
        curves = proportion_with_unknowns(under, failed[..., None], paths[..., None])
        # Where paths were removed at the threshold, nothing is known of lower levels.
        removing = {index for subject in self._subjects for index in subject.removed_by}
        removes = np.array([subject.index in removing for subject in self._watched])
        curves[removes[:, None] & (self._levels < self._thresholds[..., None])] = np.nan
        return self._by_subject(curves)

    def _of_watched(self, slab: Slab, name: str) -> Floats:
        if len(self._watched) == slab["final"].shape[1] and self._watched[-1].variable:
            return slab[name]
        both = [slab.get(name, slab["final"]), slab.get(f"observed_{name}", slab["final"][:, :0])]
        return np.concatenate(both, axis=1)[:, [subject.index for subject in self._watched]]

    def _by_subject(self, values: Floats) -> Floats:
        whole = np.full((len(values), len(self._subjects), *values.shape[2:]), np.nan)
        whole[:, [subject.index for subject in self._watched]] = values
        return whole


def _lifetime(moments: RunningMoments, risk: Floats, t_end: float) -> Floats:
    estimate = np.clip(moments.mean(), 0, t_end)
    # With no death seen the spread is nil, yet deaths may be as common as the risk's upper bound.
    estimate[..., 1] = np.where(risk[..., 0] == 0, t_end * (1 - risk[..., 2]), estimate[..., 1])
    return estimate


def _count_under(minima: Floats, levels: Floats) -> Integers:
    if minima.shape[-1] >= _LONG_ROW:
        counts = [_count_row_under(row, levels) for row in minima.reshape(-1, minima.shape[-1])]
        return np.reshape(counts, (*minima.shape[:2], -1))
    rows, width = minima.shape[0] * minima.shape[1], len(levels) + 1
    bins = np.searchsorted(levels, minima).reshape(rows, -1) + np.arange(rows)[:, None] * width
    tally = np.bincount(bins.ravel(), minlength=rows * width).reshape(*minima.shape[:2], width)
    return np.asarray(tally[..., :-1].cumsum(axis=-1))


def _count_row_under(minima: Floats, levels: Floats) -> Integers:
    """From the top level down, among ever fewer."""
    counts = np.zeros(len(levels), dtype=np.int64)
    for k in reversed(range(len(levels))):
        is_under = minima <= levels[k]
        counts[k] = np.count_nonzero(is_under)
        minima = minima[is_under] if 8 * counts[k] < len(minima) else minima
    return counts
