"""The statistics of the per-path summaries, taken a slab of paths at a time."""

from dataclasses import dataclass, replace

import numpy as np

from ensembles.arrays import Floats, Integers, count_along
from ensembles.model.conservation import Total
from ensembles.model.subjects import Subject
from ensembles.statistics import extinction
from ensembles.statistics.bookkeeping import Bookkeeping
from ensembles.statistics.extinction import Extinctions, Slab
from ensembles.statistics.intervals import exact, wilson
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.running_moments import RunningMoments

_AVERAGED = ("time_average", "time_average_trend", "observed", "zero_hits")
NEEDED = (
    "final",
    "failed",
    "noise_cutoff_time",
    "overdrawing_event",
    *_AVERAGED,
    *extinction.NEEDED,
)
_COVARIANCE_UP_TO = 50
_MOST_THRESHOLDS = 64


@dataclass(frozen=True)
class Setting:
    """What the statistics need to know of the experiment."""

    subjects: tuple[Subject, ...]
    t_end: float
    points: Integers
    # By (point, subject).
    thresholds: Floats
    levels: Floats
    is_random: bool
    with_covariance: bool
    # With any, the slabs hold `initial` too.
    conserved: tuple[Total, ...] = ()

    def at(self, rows: slice) -> "Setting":
        return replace(self, points=self.points[rows], thresholds=self.thresholds[rows])


def slab_paths(species: int) -> int:
    """Paths taken at once. Medians and community shares come from the first slab alone."""
    return 2**20 >> max(2, (species - 1).bit_length())


def threshold_levels(by_point: Floats, largest_start: float) -> Floats:
    """Round levels for the curve of risk against threshold, with the thresholds among them."""
    points = np.unique(np.where(np.isnan(by_point), np.inf, by_point), axis=0)
    thresholds = np.unique(points[:: -(-len(points) // _MOST_THRESHOLDS)])
    thresholds = thresholds[np.isfinite(thresholds)]
    positive = thresholds[thresholds > 0]
    top = thresholds.max(initial=largest_start) or 1.0
    bottom = positive.min() / 100 if len(positive) else top * 1e-8
    decades = np.arange(np.floor(np.log10(bottom)), np.log10(top))
    decades = decades[:: -max(1, len(decades) // 12)]
    # Risk changes fastest just under the start, so the top two decades are cut finer.
    fine = [float(f"{m}e{decade:.0f}") for decade in decades[:2] for m in (1.5, 2, 3, 5, 7)]
    signed = thresholds.min(initial=0) * np.arange(1, 9) / 4 if (thresholds < 0).any() else []
    levels = np.array(
        [*(float(f"1e{decade:.0f}") for decade in decades), *fine, *signed, *thresholds]
    )
    return np.unique(levels[levels <= top])


class Tally:
    """Of one slab at some points, and of the later slabs that it absorbs, in their order.

    Failed paths are left out of means, and widen the intervals of probabilities.
    """

    def __init__(self, slab: Slab, is_first: bool, setting: Setting) -> None:
        subjects, finals, failed = setting.subjects, slab["final"], slab["failed"]
        self._setting, self._books = setting, Bookkeeping(slab, setting.conserved)
        self._losses = None
        if any(subject.threshold is not None for subject in subjects):
            self._losses = Extinctions(
                slab, is_first, subjects, setting.t_end, setting.thresholds, setting.levels
            )
        with_products = setting.with_covariance and finals.shape[1] <= _COVARIANCE_UP_TO
        self._means = {name: RunningMoments(slab[name]) for name in _AVERAGED if name in slab}
        self._means["final"] = RunningMoments(finals, 4, with_products)
        self._totals = {
            "paths": np.full((len(failed), 1), failed.shape[-1]),
            "failed": count_along(failed),
            "hit": count_along(slab["zero_hits"] > 0),
        }
        if "noise_cutoff_time" in slab:
            self._totals["cut_off"] = count_along(slab["noise_cutoff_time"] >= 0)

    def absorb(self, later: "Tally") -> "Tally":
        self._books.absorb(later._books)
        if self._losses and later._losses:
            self._losses.absorb(later._losses)
        for name, own in self._means.items():
            own.absorb(later._means[name])
        self._totals = {name: own + later._totals[name] for name, own in self._totals.items()}
        return self

    def outcome(self) -> Outcome:
        setting, means, totals = self._setting, self._means, self._totals
        outcome, paths, final = Outcome(setting.points), totals["paths"], means["final"]
        is_population = np.array([s.is_population for s in setting.subjects if s.variable])
        outcome.add("paths", "system", exact(paths))
        outcome.add("failed_fraction", "system", wilson(totals["failed"], paths))
        outcome.add("final_mean", "species", final.mean())
        sd = final.standard_deviation() if setting.is_random else exact(0 * final.mean()[..., 0])
        outcome.add("final_sd", "species", sd)
        outcome.add("time_average", "species", means["time_average"].mean())
        outcome.add("time_average_trend", "species", means["time_average_trend"].mean())
        if "observed" in means:
            outcome.add("time_average", "observables", means["observed"].mean())
        if self._losses:
            self._losses.write_to(outcome)
        self._books.write_to(outcome)
        if is_population.any():
            shares, hits = wilson(totals["hit"], paths), np.maximum(means["zero_hits"].mean(), 0)
            outcome.add("zero_hit_fraction", "species", shares[:, is_population])
            outcome.add("zero_hits_per_path", "species", hits[:, is_population])
        if "cut_off" in totals:
            shares = wilson(totals["cut_off"], paths)
            outcome.add("noise_cutoff_fraction", "species", shares[:, is_population])
        if (covariance := final.covariance()) is not None:
            outcome.variables["final_covariance"] = ("species", "other_species"), covariance
        if not setting.is_random:
            _drop_intervals(outcome)
        return outcome


def _drop_intervals(outcome: Outcome) -> None:
    """Copies of one deterministic path are no sample: the values are exact."""
    with_bounds = (values for axes, values in outcome.variables.values() if axes[-1] == "bound")
    for estimate in (*outcome.statistics.values(), *with_bounds):
        estimate[..., 1:] = np.nan
