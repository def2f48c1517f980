"""Reaction–diffusion paths, by Strang splitting.

The reaction is one step of the chosen scheme in every cell, on the vector kernel. Diffusion is
solved exactly for the grid's Laplacian, so it sets no limit on the step. Recorders see the
spatial means.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.engines.engine import Engine, Starts, beyond_equations, stepping_cost, window_marks
from ensembles.engines.ledger import Ledger
from ensembles.engines.state import PathState, Problem, Series
from ensembles.experiment.timing import Clock
from ensembles.kernel import cancellation
from ensembles.kernel.evaluator import evaluate
from ensembles.kernel.normals import draw_normals
from ensembles.model import functions as fn
from ensembles.model.constants import Constants
from ensembles.model.equations import Vector
from ensembles.model.scope import TIME, numbered
from ensembles.recorders.extinction import BARRIER_SHIFT
from ensembles.recorders.recorder import Phase
from ensembles.schemes.boundary import TINY, GuardedStep, guard
from ensembles.schemes.update import DT, Stages, StepScheme, normals, update_of

# Fields stepped together: enough to hide Python's overhead, few enough to stay in cache.
_CELLS_AT_ONCE = 2**14
_STEPS_DRAWN = 64
# What a path carries beside its slots.
_KEEPS_FIELDS, _HAS_FAILED, _HELD, _SUMS = sp.symbols("keeps_fields has_failed held sums")


class InSpace(Engine):
    def objection(self, problem: Problem) -> str | None:
        if not problem.space:
            return "there is no [space]"
        if problem.scheme.counts_events:
            return f"{problem.scheme.name} counts individuals, and [space] holds densities"
        if not isinstance(problem.scheme, StepScheme):
            return f"{problem.scheme.name} cannot be used with [space]; use rk4"
        if part := beyond_equations(problem):
            return f"{part} cannot be used with [space], only in a well-mixed model"
        return problem.scheme.objection(problem.model)

    def path_cost(self, problem: Problem, clock: Clock) -> int:
        return stepping_cost(problem, clock) * 4 * _cells(problem)

    def paths_at_once(self, problem: Problem, clock: Clock, constants: Constants) -> int:
        return max(1, _CELLS_AT_ONCE // _cells(problem))

    def start(
        self, problem: Problem, clock: Clock, constants: Constants, starts: Starts
    ) -> PathState:
        state = super().start(problem, clock, constants, starts)
        nowhere = np.zeros(len(state), dtype=bool)
        own = {
            _KEEPS_FIELDS: nowhere if starts.keeps_fields is None else starts.keeps_fields,
            _HAS_FAILED: nowhere,
            _HELD: np.zeros(starts.values.shape),
        }
        return replace(state, carried={**state.carried, **own})

    def _advance(self, state: PathState, until: int) -> PathState:
        with np.errstate(all="ignore"):
            return _Fields(state, until).run()


def _cells(problem: Problem) -> int:
    assert problem.space
    return math.prod(problem.space.cells)


def _removed(problem: Problem) -> Vector:
    """For each variable that `absorb` can remove, a flag that it has."""
    flags = zip(numbered("gone", len(problem.model.state)), problem.subjects, strict=False)
    return tuple(flag if subject.removed_by else sp.S.Zero for flag, subject in flags)


@lru_cache(maxsize=32)
def _reaction(problem: Problem) -> tuple[GuardedStep, Vector, Stages]:
    """The step; its new densities, steps below zero and, with noise, cutoffs; and their stages."""
    update = update_of(problem.scheme, problem.model)
    step, state = guard(update, _removed(problem)), problem.model.state
    logs = [(update.coordinates[i], fn.Log(state[i])) for i in update.logged]
    outputs = (
        *(
            fn.Exp(m.corrected) if i in update.logged else m.corrected
            for i, m in enumerate(step.moves)
        ),
        *(move.went_below_zero for move in step.moves),
        *(move.noise_was_cut_off for move in step.moves if problem.model.sources),
    )
    return step, outputs, (*logs, *step.all_stages)


@lru_cache(maxsize=32)
def _motion(problem: Problem) -> tuple[list[int], Vector]:
    """The subjects with thresholds; their drifts, and then their coefficients source by source."""
    model = problem.model
    watched = [subject for subject in problem.subjects if subject.threshold is not None]
    by_subject = [(model.growth_of(s.value), *model.noise_on(s.value)) for s in watched]
    entries = tuple(entry for row in zip(*by_subject, strict=True) for entry in row)
    return [subject.index for subject in watched], entries


class _Fields:
    """One advance. Arrays are by (variable, path), then by cell.

    Between steps the fields still lack the closing half step of diffusion, which keeps the mean.
    """

    def __init__(self, state: PathState, until: int) -> None:
        from ensembles.engines.diffusion import Diffusion  # SciPy's FFT is slow to import.

        problem, dt = state.problem, state.clock.dt
        assert problem.space
        self._state, self._until, self._problem, self._model = state, until, problem, problem.model
        self._u, self._held = (
            np.array(fields.swapaxes(0, 1), order="C")
            for fields in (state.coordinates, state.carried[_HELD])
        )
        self._axes, self._has_failed = tuple(range(2, self._u.ndim)), state.carried[_HAS_FAILED]
        constants = state.constants.adding({DT: dt})
        self._constants, self._swept = constants.repeated(_cells(problem)).values, constants.varying
        self._correlation = constants.evaluate(tuple(r for *_, r in self._model.correlated_pairs)).T
        mobility = constants.evaluate(problem.mobility).T
        self._half, self._whole = (Diffusion(problem.space, mobility, s) for s in (dt / 2, dt))
        self._reaction, self._motion = _reaction(problem), _motion(problem)
        self._ledger, self._removed = Ledger(state), _removed(problem)
        self._integrands = self._ledger.integrands()
        integrals = len(self._ledger.recording.all_integrals)
        self._sums = np.array(state.carried.get(_SUMS, np.zeros((len(state), integrals))).T)
        self._marks = window_marks(state.clock, state.step, until)
        self._series = _empty_series(state, until)
        self._slots = {int(step): slot for slot, step in enumerate(self._series.steps)}

    def run(self) -> PathState:
        state, until, words = self._state, self._until, self._state.words
        # Batches begin at fixed steps, and one that is left unfinished is drawn again.
        for first in range(state.step - state.step % _STEPS_DRAWN, until, _STEPS_DRAWN):
            cancellation.check()
            shocks, later_words = draw_normals(words, _STEPS_DRAWN, self._model.sources)
            for step in range(max(first, state.step), min(first + _STEPS_DRAWN, until)):
                self._sums += self._look(step)
                self._ledger.apply(Phase.RECORD)
                self._move(step, shocks[step - first])
            words = later_words if first + _STEPS_DRAWN <= until else words
        arrived = self._u.copy()
        self._look(until)
        own = {_HAS_FAILED: self._has_failed, _HELD: self._held.swapaxes(0, 1), _SUMS: self._sums.T}
        carried = {**state.carried, **self._ledger.slots(), **own}
        for phase in (Phase.RECORD, Phase.CLOSE):
            self._ledger.apply(phase)
        return replace(
            state,
            step=until,
            coordinates=arrived.swapaxes(0, 1),
            carried=carried,
            words=words,
            closed=self._ledger.slots(),
            series=self._series,
        )

    def _at_cells(
        self,
        expressions: Vector,
        u: Floats,
        step: int,
        extra: dict[sp.Symbol, Floats] | None = None,
        stages: Stages = (),
    ) -> Floats:
        state = dict(zip(self._model.state, u.reshape(len(u), -1), strict=True))
        time = np.asarray(step * self._state.clock.dt)
        values = {**self._constants, **state, **(extra or {}), TIME: time}
        results = evaluate(expressions, values, u[0].size, stages, self._swept)
        return results.reshape(-1, *u.shape[1:])

    def _move(self, step: int, shocks: Floats) -> None:
        (guarded, outputs, stages), ledger, n = self._reaction, self._ledger, len(self._u)
        by_cell = np.repeat(shocks, self._u[0, 0].size, axis=1)
        extra = dict(zip(normals(self._model), by_cell, strict=True))
        for move, held in zip(guarded.moves, self._held, strict=True):
            extra |= {} if move.held is None else {move.held: held.ravel()}
        if ledger.recording.removes:
            flags = np.repeat(ledger.removed(), self._u[0, 0].size, axis=1)
            extra |= {s: flag for s, flag in zip(self._removed, flags, strict=True) if s != 0}
        diffused = (self._whole if step else self._half)(self._u)
        results = self._at_cells(outputs, diffused, step, extra, stages)
        results = results.reshape(-1, *self._u.shape)
        self._u, events = results[0], results[1:]
        ledger.steps_below_zero[:] = ledger.noise_was_cut_off[:] = 0
        if events.any():
            np.maximum(self._held, events[0], out=self._held)
            ledger.steps_below_zero[:n] = events[0].any(axis=self._axes)
            ledger.noise_was_cut_off[:n] = events[1].any(axis=self._axes) if len(events) > 1 else 0
        ledger.apply(Phase.MOVED)

    def _look(self, step: int) -> Floats:
        """Watch, remove and save. Leaves the ledger with the readings, and gives the integrands."""
        ledger, u, n = self._ledger, self._u, len(self._u)
        ledger.set_time(step, step * self._state.clock.dt)
        mean = ledger.value[:n]
        mean[:] = u.mean(axis=self._axes)
        self._has_failed = self._has_failed | ~np.isfinite(mean).all(axis=0)
        ledger.is_intact[:] = ~self._has_failed
        fields = self._observe(step)
        self._allow_for_dips(step)
        ledger.apply(Phase.WATCH)
        gone = (abs(mean) < TINY) & (mean != 0)
        if ledger.recording.removes:
            gone |= ledger.removed() & (mean != 0)
        if gone.any():
            u[gone], mean[gone] = 0, 0
            fields = self._observe(step)
        if step in self._slots:
            self._save(self._slots[step], mean, fields)
        integrands = self._integrands()[:, : len(self._state)]
        for mark in (mark for at, mark in self._marks if at == step):
            self._cut_integrals(mark, integrands)
        return integrands

    def _observe(self, step: int) -> Floats:
        """Give the ledger the observables, and return the fields, finished if any are needed."""
        observables, u = self._problem.observables, self._u
        if step and (observables or step in self._slots):
            u = self._half(u)
        if observables:
            self._ledger.value[len(u) :] = self._at_cells(observables, u, step).mean(
                axis=self._axes
            )
        return u

    def _allow_for_dips(self, step: int) -> None:
        ledger, model = self._ledger, self._model
        watched, entries = self._motion
        ledger.dip[:] = ledger.value
        if model.sources and watched:
            means = self._at_cells(entries, self._u, step).mean(axis=self._axes)
            ledger.growth[watched], *g = means.reshape(-1, len(watched), len(self._state))
            pairs = zip(model.correlated_pairs, self._correlation, strict=True)
            variance = np.fmax(sum(rho * g[j] * g[k] for (j, k, _), rho in pairs), 0)
            ledger.variance[watched] = variance
            deviation = np.sqrt(variance * self._state.clock.dt * (step > 0))
            ledger.dip[watched] -= float(BARRIER_SHIFT) * deviation

    def _cut_integrals(self, mark: int, integrands: Floats) -> None:
        """By the trapezoid rule."""
        if mark:
            integrals = self._ledger.recording.all_integrals
            for integral, whole in zip(integrals, self._sums + integrands / 2, strict=True):
                self._ledger[integral.halves[mark - 1]][:] = whole
        self._sums[:] = -integrands / 2

    def _save(self, slot: int, mean: Floats, fields: Floats) -> None:
        series, core = self._series, self._model.core
        assert series.unevenness is not None
        assert series.fields is not None
        failure, kept = np.where(self._has_failed, np.nan, 0), self._state.carried[_KEEPS_FIELDS]
        series.states[:, slot] = (mean + failure).T
        series.unevenness[:, slot] = (fields.std(axis=self._axes) + failure).T
        target = np.expand_dims(self._state.constants.evaluate(core.equilibrium).T, self._axes)
        squares = ((fields[self._model.in_core] - target) ** 2).mean(axis=self._axes)
        series.squares[:, slot] = squares.sum(axis=0) + failure
        series.fields[:, slot] = fields.swapaxes(0, 1)[kept]
        series.fields[self._has_failed[kept], slot] = np.nan


def _empty_series(state: PathState, until: int) -> Series:
    steps, (paths, *field) = state.clock.saved_between(state.step, until), state.coordinates.shape
    states, unevenness = np.empty((2, paths, len(steps), field[0]))
    fields = np.empty((state.carried[_KEEPS_FIELDS].sum(), len(steps), *field))
    return Series(steps, states, np.empty((paths, len(steps))), unevenness, fields)
