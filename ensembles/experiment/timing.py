"""The steps and saved times of a run, counted in integers."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.errors import ExperimentError
from ensembles.experiment import limits
from ensembles.experiment.schema import Spec

_USUAL_SAVES = 200


@dataclass(frozen=True)
class Clock:
    """Time for one step size. The last step is always saved."""

    dt: float
    steps: int
    save_stride: int
    burn_in_steps: int

    @cached_property
    def saved_steps(self) -> Integers:
        return self.saved_between(0, self.steps)

    @property
    def saves(self) -> int:
        return -(-self.steps // self.save_stride) + 1

    @property
    def times(self) -> Floats:
        return self.time_of(self.saved_steps)

    @property
    def window(self) -> tuple[int, int, int]:
        """The first, middle and last steps of the time averages."""
        return self.burn_in_steps, (self.burn_in_steps + self.steps) // 2, self.steps

    def saved_between(self, first: int, last: int) -> Integers:
        """The saved steps from `first` on, and `last` whether it is one or not."""
        return np.append(np.arange(first + -first % self.save_stride, last, self.save_stride), last)

    def time_of(self, steps: Integers | Floats) -> Floats:
        """Step counts as times: 3 steps of 0.1 give 0.3, not 0.30000000000000004."""
        ratio = _exact(self.dt)
        if max(ratio.numerator, ratio.denominator) > 2**53:
            return np.asarray(steps * self.dt, dtype=float)
        return np.asarray(steps * float(ratio.numerator) / float(ratio.denominator), dtype=float)

    def halved(self) -> "Clock":
        """The same times at half the step."""
        return Clock(self.dt / 2, 2 * self.steps, 2 * self.save_stride, 2 * self.burn_in_steps)


def clocks(spec: Spec) -> dict[float | None, Clock]:
    """A clock for each step size of the experiment, all with the same saved times.

    The key is the file's dt: None where it needs and gives none.
    """
    run = spec.run
    if run.t_end is None:
        raise ExperimentError("this key is required to run", "run.t_end")
    if run.burn_in >= run.t_end:
        cause = f"{run.burn_in:g} leaves nothing to average; it must be below t_end = {run.t_end:g}"
        raise ExperimentError(cause, "run.burn_in")
    sizes = _step_sizes(spec, run.t_end)
    steps = {key: _count(run.t_end, dt, "t_end") for key, dt in sizes.items()}
    if run.save_every is None:
        ticks = math.gcd(*steps.values())
        stride = _usual_stride(ticks)
        strides = {key: count // ticks * stride for key, count in steps.items()}
    else:
        strides = {key: _count(run.save_every, dt, "save_every") for key, dt in sizes.items()}
    result = {}
    for key, dt in sizes.items():
        burn_in = min(math.ceil(run.burn_in / dt * (1 - 1e-12)), steps[key] - 1)
        result[key] = clock = Clock(dt, steps[key], min(strides[key], steps[key]), burn_in)
        if clock.saves > limits.SAVED_TIMES:
            cause = f"{clock.saves:,} saved times are over the limit of {limits.SAVED_TIMES:,}"
            raise ExperimentError(cause, "run.save_every")
    return result


def _step_sizes(spec: Spec, t_end: float) -> dict[float | None, float]:
    given = spec.sweep.get("dt", [spec.run.dt])
    if spec.map:
        if given not in ([None], [1.0]):
            raise ExperimentError("a [map] always has dt = 1", "run.dt")
        return {given[0]: 1.0}
    if given != [None]:
        return {dt: dt for dt in given}
    if spec.sweep.get("scheme", [spec.run.scheme]) != ["adaptive"]:
        raise ExperimentError("this key is required to run", "run.dt")
    # An adaptive run picks its own steps; this grid only has to hold the times it reports.
    marks = [_exact(time) for time in (t_end, spec.run.burn_in)]
    marks.append(_exact(spec.run.save_every) if spec.run.save_every else marks[0] / _USUAL_SAVES)
    denominator = math.lcm(*(mark.denominator for mark in marks))
    return {None: math.gcd(*(int(mark * denominator) for mark in marks)) / denominator}


@lru_cache(maxsize=256)
def _exact(value: float) -> Fraction:
    simple = Fraction(value).limit_denominator(10**6)
    return simple if float(simple) == value else Fraction(repr(value))


def _count(span: float, dt: float, key: str) -> int:
    ratio = span / dt
    if ratio > limits.STEPS:
        cause = f"{ratio:.3g} steps of dt = {dt:g} are over the limit of {limits.STEPS:.0e}"
        raise ExperimentError(cause, f"run.{key}")
    if round(ratio) >= 1 and abs(ratio - round(ratio)) <= 1e-12 * ratio:
        return round(ratio)
    counts = sorted({max(1, math.floor(ratio)), max(1, math.ceil(ratio))})
    nearest = " or ".join(f"{count * dt:.14g}" for count in counts)
    raise ExperimentError(
        f"{span:.14g} is not a whole number of steps of dt = {dt:.14g}; "
        f"the nearest values that fit: {key} = {nearest}, or dt = {span / counts[-1]:.14g}",
        f"run.{key}",
    )


def _usual_stride(ticks: int) -> int:
    """A stride that gives about 200 saved times, evenly spaced to the end where possible."""
    even = [saves for saves in range(134, 301) if ticks % saves == 0]
    if even:
        return ticks // min(even, key=lambda saves: abs(saves - _USUAL_SAVES))
    return max(1, round(ticks / _USUAL_SAVES))
