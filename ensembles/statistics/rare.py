"""Rare risks and mean times from independent replicates; or the reason why there is no number."""

from typing import Any

import numpy as np

from ensembles.arrays import Floats
from ensembles.runner.setup import Setup
from ensembles.statistics.intervals import bounded, exact, student
from ensembles.statistics.law import jackknife_error, jackknifed, leaving_out
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.replicates import Replicates

NO_NUMBER = "Splitting gives no"
RISK, TIME = "rare_extinction_probability", "mean_extinction_time"
# The least effective share of the replicates, and the least effective number of starting paths.
_AGREEING, _FOUNDERS = 0.5, 30
# In standard errors, and then as a share: a change between the window's halves that matters.
_CLEAR, _CHANGE = 4.0, 0.05
_CYCLES = 20


class _NoNumberError(Exception):
    pass


class RareEstimates:
    """Of one sweep point. `found` is by (subject whose loss counts, replicate)."""

    def __init__(self, found: Replicates, setup: Setup, more_paths: int) -> None:
        self._found, self._subjects = found, [s for s in setup.system.subjects if s.counts_as_any]
        self._starts_differ = setup.has_random_starts or bool(setup.spec.drawn)
        self._acts = np.array([not v.is_running_total for v in setup.model.variables])
        self._is_plain = found.is_halved[0] == 0
        self._advice = f"; paths = {more_paths} or more would give the splitting more effort"
        # By statistic and subject, with None for the system.
        self.estimates: dict[tuple[str, int | None], Floats] = {
            ("rare_work", None): exact(found.work.sum())
        }
        # By what is left out.
        self.reasons: dict[str, str] = {}
        self.survivors: dict[str, Floats] = {}

    def add_risks(self) -> None:
        found = self._found
        for k, subject in enumerate(self._subjects):
            self._try(
                f"rare risk for {subject.name}", self._risk, subject.index, found.risk[k], [k]
            )
        if len(self._subjects) > 1:
            self._try(
                "rare risk of any loss", self._risk, None, found.first_risk.sum(axis=0), slice(None)
            )
        else:
            self.estimates |= {(name, None): own for (name, _), own in self.estimates.items()}

    def add_long_run(self, objection: str | None) -> None:
        what = "mean time to extinction or quasi-stationary law"
        if objection is None and np.isnan(self._found.lived).any():
            objection = "paths do not forget their past within t_end; if they ever do, raise it"
        if objection:
            self.reasons[what] = objection
        elif self._try(what, self._survivors):
            self._try("mean time to extinction", self._mean_time)

    def _try(self, what: str, estimate: Any, *arguments: Any) -> bool:
        try:
            with np.errstate(all="ignore"):
                estimate(*arguments)
        except _NoNumberError as reason:
            self.reasons[what] = str(reason)
        return what not in self.reasons

    def _require_agreement(self, values: Floats, failed: Floats) -> None:
        if not values.any():
            raise _NoNumberError("no split path reached the threshold")
        if failed.mean() > 0.05 * values.mean():
            raise _NoNumberError("the paths that fail outweigh it")
        shares = values / values.sum()
        if (carriers := 1 / (shares**2).sum()) < _AGREEING * len(values):
            raise _NoNumberError(
                f"the replicates disagree, so that about {carriers:.0f} of {len(values)} carry the "
                f"estimate{self._advice}"
            )

    def _risk(self, subject: int | None, values: Floats, rows: Any) -> None:
        found, plain = self._found, values[self._is_plain]
        self._require_agreement(plain, found.failed[rows].max(axis=0))
        shares = (found.risk[rows] / found.risk[rows].sum()) ** 2
        founders = 1 / (shares / found.founders[rows]).sum()
        if self._starts_differ and founders < _FOUNDERS:
            raise _NoNumberError(
                f"the extinctions descend from only about {founders:.0f} starts or draws"
                + self._advice
            )
        logs = np.log(_means(plain))
        self.estimates[RISK, subject] = np.minimum(np.exp(jackknifed(logs)), 1)
        self._add_step_ratio(
            f"{RISK}_step_ratio", subject, logs, np.log(_means(values[~self._is_plain]))
        )

    def _add_step_ratio(
        self, name: str, subject: int | None, plain: Floats, halved: Floats
    ) -> None:
        if len(halved) > 1 and np.isfinite(halved).all():
            gap = plain[0] - halved[0]
            half = student(len(halved) - 1) * np.hypot(
                jackknife_error(plain), jackknife_error(halved)
            )
            self.estimates[name, subject] = np.exp(bounded(gap, gap - half, gap + half))

    def _survivors(self) -> None:
        found = self._found
        means, variances = (
            own[:, self._is_plain].mean(axis=0) for own in (found.means, found.variances)
        )
        if not np.isfinite(means).all():
            raise _NoNumberError("every path of some replicate was lost at once")
        shifts = means[:, 1] - means[:, 0]
        is_moving = _is_clear(shifts, np.sqrt(variances.mean(axis=(0, 1))))
        if (is_moving & self._acts).any():
            raise _NoNumberError("the law of the survivors goes on changing")
        first = _means(means.mean(axis=1) - (centre := means.mean(axis=(0, 1))))
        second = _means((variances + (means - centre) ** 2).mean(axis=1))
        estimates = jackknifed(first + centre), jackknifed(np.sqrt(np.fmax(second - first**2, 0)))
        for name, own in zip(("mean", "sd"), estimates, strict=True):
            self.survivors[name] = np.where(self._acts[:, None], own, np.nan)
        self.survivors["sample"] = found.sample[:, self._is_plain].reshape(-1, len(centre))

    def _mean_time(self) -> None:
        found, rates = self._found, self._found.rates.sum(axis=0)
        plain = rates[self._is_plain]
        self._require_agreement(plain.mean(axis=1), found.failure_rates.max(axis=0))
        if _is_clear(plain[:, 1] - plain[:, 0], plain.mean()):
            raise _NoNumberError("the rate of extinction goes on changing")
        if plain.mean() * found.period.max() * _CYCLES > 1:
            raise _NoNumberError(f"paths last fewer than {_CYCLES} cycles of the forcing")

        def log_times(rows: Any) -> Floats:
            lived, alive = (_means(own.mean(axis=0)[rows]) for own in (found.lived, found.alive))
            return np.asarray(np.log(lived + alive / _means(rates[rows].mean(axis=1))))

        logs = log_times(self._is_plain)
        for subject in (None, *[self._subjects[0].index] * (len(self._subjects) == 1)):
            self.estimates[TIME, subject] = np.exp(jackknifed(logs))
            self._add_step_ratio(f"{TIME}_step_ratio", subject, logs, log_times(~self._is_plain))

    def outcome(self, point: int, subjects: int) -> Outcome:
        outcome = Outcome(np.array([point]))
        for (name, subject), estimate in self.estimates.items():
            if subject is None:
                outcome.add(name, "system", estimate)
            else:
                whole = outcome.statistics.setdefault(
                    (name, "subjects"), np.full((1, subjects, 3), np.nan)
                )
                whole[0, subject] = estimate
        if self.survivors:
            for name in ("mean", "sd"):
                outcome.add(f"quasi_stationary_{name}", "species", self.survivors[name])
            outcome.variables["quasi_stationary_sample"] = (
                ("sample", "species"),
                self.survivors["sample"][None],
            )
        return outcome


def _means(values: Floats) -> Floats:
    """Over the first axis, and then without each entry."""
    return np.asarray((leaving_out(values).T / leaving_out(np.ones(len(values)))).T)


def _is_clear(shifts: Floats, size: Floats) -> Any:
    error = shifts.std(axis=0, ddof=1) / np.sqrt(len(shifts))
    return abs(shifts.mean(axis=0)) > np.maximum(_CLEAR * error, _CHANGE * size)
