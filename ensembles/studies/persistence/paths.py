"""The paths of many communities at once, each community with a step that suits it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Flags, Floats, Integers
from ensembles.engines.choice import FIXED_STEPS
from ensembles.engines.engine import Starts
from ensembles.experiment.timing import Clock
from ensembles.kernel.normals import Randomness
from ensembles.kernel.streams import Purpose
from ensembles.studies.persistence.setting import Setting
from ensembles.studies.persistence.stepping import STEP, WIPED_OUT, Design, stepping_problem
from ensembles.studies.time_scales import Sample, balanced_shares, fastest_rates
from ensembles.theory.faces import RARE, as_flags, as_sets
from ensembles.theory.forcing import has_jumps_in_time

STRETCHES = 16
# The step, times the fastest rate: what is aimed at, and what makes a round be taken again.
_AIM, _TOO_LONG = 0.7, 2.0
_RETRIES = 3
_UNBOUNDED = 1e15
_FEWEST_STEPS_A_PERIOD, _MOST_STEPS_A_PERIOD = 32, 2**16


@dataclass(frozen=True)
class Run:
    """Paths on one face at one point; a start of NaN is no path."""

    point: int
    face: int
    starts: Floats
    from_start: Flags
    times: Floats
    # Given the species that are not yet rare, whether a path has left for a smaller community.
    has_left: Callable[[int], bool] | None = None


@dataclass(frozen=True)
class Round:
    """Some runs, at the ends of STRETCHES equal stretches: arrays by (run, path, end, variable)."""

    rows: Integers
    # Of the species that are present; and the auxiliary variables.
    values: Floats
    # The mean of each variable's gain in unit time, over each stretch.
    gains: Floats
    # By run: the time that the round took.
    duration: Floats
    # The same at twice the step, on the same Brownian paths.
    coarse_gains: Floats | None


class CommunityPaths:
    """Arrays are by run, then by path. A path is `live` until it leaves its face or fails."""

    def __init__(self, setting: Setting, design: Design, runs: Sequence[Run], stream: int) -> None:
        self._setting, self._design, self.runs = setting, design, runs
        self._count, self._stream, self._rounds = setting.count, stream, 0
        self.points = np.array([run.point for run in runs])
        self.is_member = np.array([as_flags(run.face, self._count) for run in runs])
        self._is_logged = ~as_flags(sum(1 << i for i in design.plain), self._count)
        self._groups = np.array([setting.faces.boundary(r.face).groups[r.point] for r in runs])
        self._trace = RARE * setting.sizes[self.points]
        self.values = np.array([run.starts for run in runs])
        self.live = ~np.isnan(self.values).any(axis=2)
        self.is_unbounded = np.zeros(self.live.shape, dtype=bool)
        # For a path that has left, the species that were not rare by then; else −1.
        self.left_to = np.full(self.live.shape, -1)
        # For each path, the species that fell at a steady rate through the last round.
        self.dwindling = np.zeros(self.live.shape, dtype=np.int64)
        self.caution = np.ones(len(runs))
        self._periods, self._dt = setting.periods[self.points], setting.setup.clock.dt
        # A grid of steps that lies at random misses no part of a season on average.
        offsets = np.random.default_rng(setting.setup.spec.run.seed).random(self.live.shape[1])
        longest = np.where(self._periods > 0, self._periods / _FEWEST_STEPS_A_PERIOD, self._dt)
        offsets = offsets * longest[:, None] * (not setting.model.is_map)
        self.times = np.array([run.times for run in runs]) + offsets
        everyone = np.arange(len(runs))
        first = self._sample(everyone, self.values[:, :, None])
        self._rates = fastest_rates(setting.model, first, design.order)
        shares = balanced_shares(setting.model, first, self._groups, self._rates)
        self._first_shares = np.maximum(shares, 1e-100)
        self._coordinates = self._first_coordinates(shares)

    def steps(self, rows: Integers) -> Floats:
        """Under forcing, a power of two of them makes a period."""
        if self._setting.model.is_map:
            return np.ones(len(rows))
        rates, periods = self._rates[rows], self._periods[rows]
        # What only the traces of absent species move is at rest.
        rates = rates * (rates * self._dt > 1e-30)
        steps = np.where(rates > 0, _AIM / np.where(rates > 0, rates, 1), self._dt)
        if not periods.any():
            return np.asarray(steps * self.caution[rows])
        finest = self._dt * (2 if has_jumps_in_time(self._setting.model) else 16)
        steps = np.where(
            periods > 0,
            np.minimum(steps, np.minimum(finest, periods / _FEWEST_STEPS_A_PERIOD)),
            steps,
        )
        steps *= self.caution[rows]
        with np.errstate(all="ignore"):
            return np.where(periods > 0, periods / 2 ** np.ceil(np.log2(periods / steps)), steps)

    def advance(self, rows: Integers, length: int, *, measuring: bool = False) -> Round:
        """About so many steps. `measuring` takes whole periods, at the step and at half of it."""
        self._rounds += 1
        stride = self._stride(rows, max(length // STRETCHES, 1), measuring)
        width = self._coordinates.shape[2]
        shape = (len(rows), self.live.shape[1], STRETCHES + 1)
        series = np.empty((1 + measuring, *shape, 2 * width))
        steps, open_ = np.empty(len(rows)), np.arange(len(rows))
        for attempt in range(_RETRIES + 1):
            chosen = rows[open_]
            steps[open_] = self.steps(chosen)
            for halved in range(1 + measuring):
                series[halved, open_] = self._stepped(chosen, steps[open_], stride, bool(halved))
            is_sound = self._learn_rates(chosen, series[:, open_], steps[open_], attempt < _RETRIES)
            if not len(open_ := open_[~is_sound]):
                break
        span = (steps * stride)[:, None, None, None]
        gains = np.diff(series[..., width:], axis=3) / span
        values = self._values(series[-1, ..., :width])
        values[..., : self._count] = np.where(
            self.is_member[rows, None, None], values[..., : self._count], 0
        )
        self._coordinates[rows], self.values[rows] = series[-1, :, :, -1, :width], values[:, :, -1]
        self._note_declines(rows, values)
        duration = span.ravel() * STRETCHES
        self.times[rows] += duration[:, None]
        self._note_fates(rows, values, np.isnan(series[..., -1, 0].sum(axis=0)))
        # Between two rare jumps, paths near a limit that is not the long run's.
        if all(jump.schedule for jump in self._setting.model.all_jumps):
            self._skip_slow_approaches(rows, values)
        return Round(rows, values, gains[-1], duration, gains[0] if measuring else None)

    def compile(self) -> None:
        self._stepped(np.arange(1), np.zeros(1), 1, halved=False)

    def common_species(self, rows: Integers, values: Floats) -> Integers:
        """For values by (run, path, end, variable), the members that are not rare."""
        gone = self._setting.gone[self.points[rows], None, None]
        return as_sets((abs(values[..., : self._count]) > gone) & self.is_member[rows, None, None])

    def _stride(self, rows: Integers, least: int, in_whole_periods: bool) -> int:
        periods = self._periods[rows]
        if not periods.any() or not (in_whole_periods or least >= 64):
            return least
        counts = np.round(periods / self.steps(rows))[periods > 0].astype(np.int64)
        whole = min(int(np.lcm.reduce(counts)), _MOST_STEPS_A_PERIOD)
        return -(-least // whole) * whole

    def _first_coordinates(self, shares: Floats) -> Floats:
        coordinates, count = self.values.copy(), self._count
        with np.errstate(all="ignore"):
            species = np.where(
                self._is_logged, np.log(abs(self.values[..., :count])), self.values[..., :count]
            )
        absent = np.where(self._is_logged, 0, shares[:, None])
        coordinates[..., :count] = np.where(
            self.is_member[:, None], np.maximum(species, -1e300), absent
        )
        return coordinates

    def _values(self, coordinates: Floats) -> Floats:
        values = coordinates.copy()
        logged = np.flatnonzero(self._is_logged)
        with np.errstate(over="ignore"):
            values[..., logged] = np.exp(coordinates[..., logged])
        return values

    def _stepped(self, rows: Integers, steps: Floats, stride: int, halved: bool) -> Floats:
        """The coordinates and then the gains, by (run, path, end, column)."""
        design, paths, count = self._design, self.live.shape[1], self._count
        coordinates, is_member = self._coordinates[rows], self.is_member[rows]
        known = {STEP: steps}
        known |= {s: values[self.points[rows]] for s, values in self._setting.breaks.items()}
        known |= dict(zip(design.is_present, is_member.T, strict=True))
        known |= dict(zip(design.trace, self._trace[rows].T, strict=True))
        # Each member of a group weighs about the same, whatever its units.
        usable = self.live[rows, :, None] & (coordinates[..., :count] > 0)
        shares = np.where(usable, coordinates[..., :count], 0).sum(axis=1)
        # One that is empty in every path, as seeds between two rare crops, weighs as it first did.
        growth = (self._groups[rows] * (shares / self._first_shares[rows])[:, None]).max(axis=2)
        shares = np.where(shares > 0, shares, self._first_shares[rows] * growth + 1e-300)
        for i, j in design.pairs:
            known[design.weight(i, j)] = self._groups[rows, i, j] * paths / shares[:, j]
        coordinates = coordinates.copy()
        for i in design.plain:
            size = sum(
                known[design.weight(i, j)][:, None] * self._coordinates[rows, :, j]
                for k, j in design.pairs
                if k == i
            )
            coordinates[..., i] /= np.where(is_member[:, i, None], 1, size)
        periods = np.where(self._periods[rows] > 0, self._periods[rows], np.inf)[:, None]
        parts = [coordinates, np.zeros(coordinates.shape)]
        parts += [] if design.model.is_autonomous else [(self.times[rows] % periods)[..., None]]
        first = np.concatenate(parts, axis=2).reshape(len(rows) * paths, -1)
        seed = self._setting.setup.spec.run.seed
        randomness = Randomness(seed, (Purpose.INVASION, self._stream, self._rounds), halved)
        clock = Clock(1.0, stride * STRETCHES, stride, 0)
        state = FIXED_STEPS.start(
            stepping_problem(design),
            clock.halved() if halved else clock,
            self._setting.constants.take(self.points[rows]).adding(known).repeated(paths),
            Starts(first, np.tile(np.arange(paths), len(rows)), randomness),
        )
        series = FIXED_STEPS.advance(state).series
        assert series
        return series.states.reshape(len(rows), paths, STRETCHES + 1, -1)[
            ..., : 2 * coordinates.shape[2]
        ]

    def _sample(self, rows: Integers, values: Floats) -> Sample:
        """Of live paths that are within bounds, by (run, path, end, variable)."""
        count, states = self._count, values.copy()
        trace, is_member = self._trace[rows, None, None], self.is_member[rows, None, None]
        with np.errstate(invalid="ignore"):
            species = np.where(abs(states[..., :count]) < trace, trace, states[..., :count])
        states[..., :count] = np.where(is_member, species, trace)
        states[~self.live[rows]] = np.nan
        matters = np.ones((len(rows), values.shape[-1]), dtype=bool)
        matters[:, :count] = self.is_member[rows] | ~self._is_logged
        states = states.reshape(len(rows), -1, values.shape[-1])
        # Any time of the season may meet any state.
        phases = np.linspace(0, 1, states.shape[1], endpoint=False) * self._periods[rows, None]
        return Sample(self._setting.constants.take(self.points[rows]), states, phases, matters)

    def _learn_rates(self, rows: Integers, series: Floats, steps: Floats, may_retry: bool) -> Flags:
        """Set the next steps from where the paths went. Gives the runs whose step was sound."""
        if self._setting.model.is_map:
            return np.ones(len(rows), dtype=bool)
        values = self._values(series[-1, ..., : series.shape[-1] // 2])
        is_beyond = self._is_beyond(rows, values)
        values[is_beyond] = np.nan
        ends = slice(STRETCHES, 0, -STRETCHES // (4 if self._count < 8 else 2))
        rates = fastest_rates(
            self._setting.model, self._sample(rows, values[:, :, ends]), self._design.order
        )
        has_failed = (
            np.isnan(series[..., -1, 0]).any(axis=0) & ~is_beyond.any(axis=2) & self.live[rows]
        )
        is_sound = (not may_retry) | ~has_failed.any(axis=1) & (rates * steps < _TOO_LONG)
        self._rates[rows] = np.where(
            is_sound, np.maximum(rates, self._rates[rows] / 2), 4 * _AIM / steps
        )
        return np.asarray(is_sound)

    def _is_beyond(self, rows: Integers, values: Floats) -> Flags:
        limits = _UNBOUNDED * self._setting.sizes[self.points[rows], None, None]
        with np.errstate(invalid="ignore"):
            return np.asarray(
                ((values[..., : self._count] > limits) & self.is_member[rows, None, None]).any(
                    axis=3
                )
            )

    def _skip_slow_approaches(self, rows: Integers, values: Floats) -> None:
        """Move a path that nears a limit at one steady exponential rate up to it (Aitken's Δ²).

        Hosts that live for decades would otherwise need more steps than a disease of days allows.
        """
        late, count = values[:, :, STRETCHES // 2 :: 2], self._count
        with np.errstate(all="ignore"):
            moves = np.diff(late, axis=2)
            shrinking = 1 - moves[:, :, 1:] / moves[:, :, :-1]
            least, most = shrinking.min(axis=2), shrinking.max(axis=2)
            limits = late[:, :, -1] + moves[:, :, -1] * (1 / shrinking[:, :, -1] - 1)
            is_resting = abs(moves).max(axis=2) <= 1e-12 * abs(late[:, :, -1])
            is_nearing = (least > np.maximum(0.999 * most, 1e-6)) & (most < 1) & ~is_resting
            is_nearing[..., :count] &= limits[..., :count] > 1e-3 * late[:, :, -1, :count]
            limits[..., :count] = np.where(
                self._is_logged, np.log(limits[..., :count]), limits[..., :count]
            )
        skips = (is_resting | is_nearing).all(axis=2, keepdims=True) & is_nearing
        self._coordinates[rows] = np.where(skips, limits, self._coordinates[rows])

    def _note_declines(self, rows: Integers, values: Floats) -> None:
        with np.errstate(all="ignore"):
            logs = np.log(values[:, :, STRETCHES // 2 :: 2, : self._count])
            falls = -np.diff(logs, axis=2)
            is_steady = falls.min(axis=2) > np.maximum(0.6 * falls.max(axis=2), 0.01)
        self.dwindling[rows] = as_sets(is_steady)

    def _note_fates(self, rows: Integers, values: Floats, has_failed: Flags) -> None:
        common = self.common_species(rows, np.nan_to_num(values, nan=np.inf))
        for row, seen in zip(rows, common, strict=True):
            run = self.runs[row]
            for species in np.unique(seen[self.live[row]])[::-1].tolist() if run.has_left else ():
                if species != run.face and run.has_left and run.has_left(species):
                    leaving = self.live[row] & (seen == species).any(axis=1)
                    self.left_to[row, leaving], self.live[row, leaving] = species, False
        is_unbounded = (has_failed | self._is_beyond(rows, values).any(axis=2)) & self.live[rows]
        self.is_unbounded[rows] |= is_unbounded
        # A map can take a species to nothing in one step.
        logs = np.where(
            self.is_member[rows, None] & self._is_logged,
            self._coordinates[rows, :, : self._count],
            0,
        )
        self.live[rows] &= ~is_unbounded & ~(logs < WIPED_OUT / 2).any(axis=2)
