"""Ever smaller steps, until the bias of every headline is well under its standard error.

A small bias would take more paths to measure than the run itself has. So it is measured where the
step is long and the bias large, and carried down by the scheme's order (Talay and Tubaro 1990).
Each step on the way is tried too, and what it shows beyond chance overrules what was carried down.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import dropwhile, islice, takewhile

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment.timing import Clock, fitting_steps
from ensembles.runner.plan import Plan, Variant
from ensembles.runner.threads import Threads
from ensembles.statistics.intervals import Z
from ensembles.statistics.precision import (
    FEWEST_PATHS,
    paths_for,
    rounded_paths,
    shares_of,
    wanted_widths,
)
from ensembles.studies.pilot.pace import pace_of
from ensembles.studies.pilot.trial import (
    AVERAGE,
    HEADLINES,
    LIFETIME,
    MEAN,
    RISK,
    SD,
    Trial,
    has_a_step,
    trial_of,
)

# In standard errors. With so much bias, a 95% interval still covers 94% of the time.
ALLOWED_BIAS = 0.3
_BEYOND_CHANCE = 3
# A bias that never matters: as a share of a variable's size, and of t_end.
_NEGLIGIBLE, _NEGLIGIBLE_TIME = 1e-6, 1e-4
# Or, where there is no sampling error to hide it, and the next digits come slowly.
_NEGLIGIBLE_ALONE = 1e-4
_POINTS = 12
# Of one trial: its share of the run's cost at that step, and bounds on its own cost and size.
_SHARE, _LEAST_COST, _MOST_COST, _FEWEST_PATHS, _MOST_VALUES = 0.1, 4e7, 4e9, 128, 2**20
# A run may take more steps than this only while it stays this cheap.
_MOST_STEPS, _CHEAP = 2**15, 1e10
# Fewer make a poor picture. A small run can afford the second.
_FEWEST_STEPS, _SMOOTH_STEPS, _SMALL_RUN = 40, 100, 1e5


@dataclass(frozen=True)
class Outlook:
    """What a run at one step would be like."""

    dt: float
    paths: int
    # The largest bias over what is allowed, and which statistic has it.
    excess: float
    worst: str
    bias_shares: dict[str, float]


def chosen_step(plan: Plan, threads: Threads) -> Outlook:
    """The first that passes, or the last that is affordable."""
    ladders = [_Ladder(plan, variant, threads) for variant in plan.variants]
    spec, longest = plan.system.spec, min(ladder.longest for ladder in ladders)
    assert spec.run.t_end
    is_small = not plan.system.goals and spec.run.paths * plan.sweep.size <= _SMALL_RUN
    longest = min(longest, spec.run.t_end / (_SMOOTH_STEPS if is_small else _FEWEST_STEPS))
    for rung, dt in enumerate(_steps_from(plan, longest)):
        for ladder in ladders:
            ladder.descend_to(dt)
        outlook = _outlook(ladders, dt)
        cost = sum(own.setup.path_cost * len(own.variant.points) for own in ladders)
        cost *= max(outlook.paths, _FEWEST_PATHS) if ladders[0].setup.is_random else 64
        is_dear = 2 * spec.run.t_end / dt > _MOST_STEPS and 2 * cost > _CHEAP and rung >= 2
        if outlook.excess <= 1 or is_dear:
            break
    return outlook


def at_the_given_step(plan: Plan, threads: Threads) -> Outlook:
    ladders = [_Ladder(plan, variant, threads) for variant in plan.variants]
    for ladder in ladders:
        dt = ladder.setup.clock.dt
        if has_a_step(ladder.setup):
            longer = takewhile((1.5 * dt).__lt__, _steps_from(plan, ladder.longest))
            for own in islice(longer, 4):
                ladder.descend_to(own)
        ladder.descend_to(dt)
    return _outlook(ladders, dt)


def _steps_from(plan: Plan, longest: float) -> Iterator[float]:
    return dropwhile((longest * (1 + 1e-12)).__lt__, fitting_steps(plan.system.spec))


def _outlook(ladders: list["_Ladder"], dt: float) -> Outlook:
    paths = max(ladder.paths() for ladder in ladders)
    excess = np.max([ladder.excess(paths) for ladder in ladders], axis=0)
    shares = np.max([ladder.bias_shares() for ladder in ladders], axis=0)
    named = ladders[0].setup.spec.precision.named
    by_name = {name: float(f"{shares[HEADLINES.index(name)]:.3g}") for name in named}
    return Outlook(dt, paths, float(excess.max()), HEADLINES[excess.argmax()], by_name)


class _Ladder:
    """Of one variant, at a few of its points."""

    def __init__(self, plan: Plan, variant: Variant, threads: Threads) -> None:
        self.variant, self.setup, self._threads = variant, variant.setup, threads
        self._constants = plan.constants.take(plan.spread(variant, _POINTS))
        self._share = len(variant.points) / plan.sweep.size
        self.longest, self._explodes = np.inf, False
        if has_a_step(self.setup):
            pace = pace_of(self.setup, self._constants)
            self.longest, self._explodes = pace.longest_step, pace.explodes
        self._trial: Trial | None = None
        # At the present step: a bound on the bias, and what the trial showed beyond chance.
        self._bound, self._sure = np.array(np.inf), np.array(0.0)

    def descend_to(self, dt: float) -> None:
        shrink, run = dt / self.setup.clock.dt, self.setup.spec.run
        if has_a_step(self.setup):
            assert run.t_end
            steps = round(run.t_end / dt)
            burn_in = min(math.ceil(run.burn_in / dt * (1 - 1e-12)), steps - 1)
            self.setup = replace(self.setup, clock=Clock(dt, steps, steps, burn_in))
        elif self._trial:
            return
        # The sample follows the paths that are needed, which only a sample can tell.
        sample = 0
        while (wanted := self._sample()) > 2 * sample:
            sample = min(wanted, 8 * sample) if sample else wanted
            self._trial = trial_of(self.setup, self._constants, sample, self._threads)
        trial = self._trial
        assert trial
        if trial.has_failures and has_a_step(self.setup) and not self._explodes:
            self._bound, self._sure = np.full(trial.bias.shape, np.inf), np.array(0.0)
            return
        fall = shrink ** np.maximum(trial.orders, 1)
        sure = trial.bias - _BEYOND_CHANCE * trial.bias_error
        bound = np.fmin(np.maximum(trial.bias, trial.bias_error), self._bound * fall)
        # The step before has a say too, in case a bias happens to change sign at this one.
        self._bound = np.where(np.isnan(sure), 0, np.fmax(bound, np.fmax(sure, self._sure * fall)))
        self._sure = sure

    def _sample(self) -> int:
        setup, points = self.setup, self._constants.size
        if not setup.is_random:
            return 1
        paths = self.paths()
        cost = _SHARE * paths * len(self.variant.points) * setup.path_cost
        cost = min(max(cost, _LEAST_COST * self._share), _MOST_COST)
        most = min(4 * paths, _MOST_VALUES / (points * (1 + len(setup.system.subjects))))
        fewest = 8 if setup.spec.space else _FEWEST_PATHS
        return int(max(min(cost / (3 * points * setup.path_cost), most), fewest))

    def _widths(self) -> Floats:
        assert self._trial
        named = zip(HEADLINES, self._trial.value, strict=True)
        return np.array(
            [wanted_widths(self.setup.system.goals, self._constants, *own) for own in named]
        )

    def bias_shares(self) -> Floats:
        """By headline: of the half-width that is asked for."""
        widths = self._widths()
        shares = shares_of(np.where(widths > 0, self._bound, 0), widths)
        return np.asarray(shares.max(axis=(1, 2)).clip(max=1e6))

    def paths(self) -> int:
        """What the run will have."""
        most = self.setup.spec.run.paths
        if not self.setup.system.goals:
            return most
        if not self._trial or not self.setup.is_random:
            return min(most, FEWEST_PATHS)
        widths, deviation = self._widths(), self._trial.deviation.copy()
        # With no loss seen, a risk's interval still has a width.
        deviation[RISK] = np.maximum(deviation[RISK], np.sqrt(np.fmax(widths[RISK], 1e-300) / 2))
        used = shares_of(Z * deviation, widths).max(axis=(1, 2))
        bias = self.bias_shares() if self._bound.ndim else np.zeros(len(used))
        if self.setup.spec.lacks_a_step:
            bias = bias.clip(max=ALLOWED_BIAS / Z)
        return rounded_paths(max(map(paths_for, [1] * len(used), used, bias)), most)

    def excess(self, paths: int) -> Floats:
        """By headline."""
        trial = self._trial
        assert trial
        size = np.fmax(abs(trial.value[MEAN]), abs(trial.value[AVERAGE]))
        floor = np.empty(trial.value.shape)
        floor[:] = np.where(trial.is_gone, np.inf, self._negligible(size) * size)
        floor[RISK] = ALLOWED_BIAS / paths
        floor[LIFETIME] = _NEGLIGIBLE_TIME * self.setup.clock.times[-1]
        widths = self._widths()
        floor = np.fmin(floor, np.where(widths > 0, widths * ALLOWED_BIAS / Z, np.inf))
        errors = trial.deviation / math.sqrt(paths)
        if self.setup.spec.run.burn_in and self.setup.moves_at_random:
            # The stationary spread is pooled over time, as an average is.
            errors[SD] *= np.fmin(shares_of(trial.deviation[AVERAGE], trial.deviation[MEAN]), 1)
        allowed = np.fmax(ALLOWED_BIAS * errors, floor)
        excess = np.where(np.isinf(self._bound), np.inf, shares_of(self._bound, allowed))
        return np.asarray(excess.max(axis=(1, 2)))

    def _negligible(self, size: Floats) -> Floats:
        """By point."""
        assert self._trial
        is_slow = self.setup.weak_order <= 2 or self._trial.orders[MEAN].max() < 2
        has_spread = (self._trial.deviation[[MEAN, AVERAGE]] > 1e-12 * size).any(axis=(0, 2))
        return np.where(is_slow & ~has_spread, _NEGLIGIBLE_ALONE, _NEGLIGIBLE)[:, None]
