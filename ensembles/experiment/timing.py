"""The steps and saved times of a run, counted in integers."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.errors import ExperimentError
from ensembles.experiment import limits
from ensembles.experiment.schema import Spec

_USUAL_SAVES, _STEPS_TRIED, _FINEST_GRID = 200, 100, 100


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

    @property
    def late_saves(self) -> int:
        """How many saved times come after the burn-in."""
        return int((self.saved_steps > self.burn_in_steps).sum())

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
        return self.divided(2)

    def divided(self, parts: int) -> "Clock":
        counts = (self.steps, self.save_stride, self.burn_in_steps)
        return Clock(self.dt / parts, *(parts * count for count in counts))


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
    spans = {"t_end": run.t_end} | ({"save_every": run.save_every} if run.save_every else {})
    counts = {
        key: _counts(spans, dt, list(sizes.values()), bool(spec.map)) for key, dt in sizes.items()
    }
    steps = {key: own[0] for key, own in counts.items()}
    if run.save_every is None:
        ticks = math.gcd(*steps.values())
        stride = _usual_stride(ticks)
        strides = {key: count // ticks * stride for key, count in steps.items()}
    else:
        strides = {key: own[1] for key, own in counts.items()}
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
    if spec.lacks_a_step:
        # Enough to check the rest of the file by, until a pilot has chosen.
        return {None: next(fitting_steps(spec))}
    # These schemes pick their own steps; this grid only has to hold the times it reports.
    marks = [_exact(time) for time in (t_end, spec.run.burn_in)]
    marks.append(_exact(spec.run.save_every) if spec.run.save_every else marks[0] / _USUAL_SAVES)
    return {None: float(_common_measure(*marks))}


def fitting_steps(spec: Spec) -> Iterator[float]:
    """Ever smaller round steps that fit the saved times, and the burn-in if that costs little."""
    run = spec.run
    assert run.t_end
    end = _exact(run.t_end)
    every = _exact(run.save_every) if run.save_every else end
    if _fits(run.t_end, float(every)):
        grid = end / round(end / every)
    elif (grid := _common_measure(end, every)) < min(every, end) / _FINEST_GRID:
        raise ExperimentError(
            f"no round step fits both this and t_end = {run.t_end:.14g}; use save_every = "
            f"{run.t_end / max(round(end / every), 1)!r}",
            "run.save_every",
        )
    if (finer := _common_measure(grid, _exact(run.burn_in))) >= grid / _FINEST_GRID:
        grid = finer
    return (float(grid / (m * 10**k)) for k in itertools.count() for m in (1, 2, 4))


def _common_measure(*spans: Fraction) -> Fraction:
    denominator = math.lcm(*(span.denominator for span in spans))
    return Fraction(math.gcd(*(int(span * denominator) for span in spans)), denominator)


@lru_cache(maxsize=256)
def _exact(value: float) -> Fraction:
    simple = Fraction(value).limit_denominator(10**6)
    return simple if float(simple) == value else Fraction(repr(value))


def _counts(spans: dict[str, float], dt: float, every_dt: list[float], is_map: bool) -> list[int]:
    """The steps in each span. An error's advice makes all spans fit at once."""
    for key, span in spans.items():
        if span / dt > limits.STEPS:
            cause = f"{span / dt:.3g} steps of dt = {dt:g} are over the limit of {limits.STEPS:.0e}"
            raise ExperimentError(cause, f"run.{key}")
    if not (misfits := [key for key, span in spans.items() if not _fits(span, dt)]):
        return [round(span / dt) for span in spans.values()]
    exact = [_exact(step) for step in every_dt]
    tick = math.lcm(*(s.numerator for s in exact)) / math.gcd(*(s.denominator for s in exact))

    def nearest(key: str) -> str:
        counts = sorted({max(1, rounded(spans[key] / tick)) for rounded in (math.floor, math.ceil)})
        return f"{key} = {' or '.join(f'{count * tick:.14g}' for count in counts)}"

    advice, first = ", with ".join(map(nearest, misfits)), spans[misfits[0]]
    steps = (first / (math.ceil(first / dt) + more) for more in range(_STEPS_TRIED))
    if len(every_dt) == 1 and not is_map:
        fitting = (step for step in steps if all(_fits(span, step) for span in spans.values()))
        advice += next((f", or dt = {step:.14g}" for step in fitting if step > dt / 10), "")
    raise ExperimentError(
        f"{first:.14g} is not a whole number of steps of dt = {dt:.14g}; "
        f"the nearest values that fit: {advice}",
        f"run.{misfits[0]}",
    )


def _fits(span: float, dt: float) -> bool:
    ratio = span / dt
    return round(ratio) >= 1 and abs(ratio - round(ratio)) <= 1e-12 * ratio


def _usual_stride(ticks: int) -> int:
    """A stride that gives about 200 saved times, evenly spaced to the end where possible."""
    even = [saves for saves in range(134, 301) if ticks % saves == 0]
    if even:
        return ticks // min(even, key=lambda saves: abs(saves - _USUAL_SAVES))
    return max(1, round(ticks / _USUAL_SAVES))
