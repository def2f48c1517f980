"""The recorders' rules for an engine that steps from Python, and gives its readings as numbers."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ensembles.arrays import Flags, Floats
from ensembles.engines.state import PathState, Problem
from ensembles.kernel.evaluator import on_table
from ensembles.kernel.values import LANES
from ensembles.model import functions as fn
from ensembles.model.equations import Vector
from ensembles.model.scope import TIME, numbered
from ensembles.recorders.recorder import IS_INTACT, Phase, Reading
from ensembles.recorders.recording import Recording
from ensembles.schemes.boundary import any_of
from ensembles.schemes.update import DT, NOW, Stages

_GIVEN = ("value", "dip", "growth", "variance", "steps_below_zero", "noise_was_cut_off")


def _symbols(problem: Problem) -> dict[str, tuple[sp.Symbol, ...]]:
    return {name: numbered(name, len(problem.subjects)) for name in _GIVEN}


@lru_cache(maxsize=32)
def recording_for(problem: Problem, late: frozenset[int]) -> Recording:
    given = _symbols(problem)
    readings = [
        Reading(
            subject,
            value=given["value"][i],
            coordinate=given["value"][i],
            in_logs=False,
            dip=given["dip"][i],
            growth_and_variance=(given["growth"][i], given["variance"][i]) if i in late else None,
            at_zero=sp.S.One,
            steps_below_zero=given["steps_below_zero"][i],
            noise_was_cut_off=given["noise_was_cut_off"][i],
        )
        for i, subject in enumerate(problem.subjects)
    ]
    return Recording.of(problem.recorders, problem.model, readings)


@lru_cache(maxsize=128)
def _in_turn(recording: Recording, phase: Phase) -> tuple[tuple[sp.Symbol, ...], Vector, Stages]:
    """The slots that a phase writes, their values after it, and the stages that lead there."""
    latest: dict[sp.Symbol, sp.Symbol] = {}
    stages: list[tuple[sp.Symbol, sp.Expr]] = []
    for rule in recording.in_phase(phase):
        when = sp.S.One if rule.when is None else rule.when
        values = [fn.Where(when, value, slot).xreplace(latest) for slot, value in rule.changes]
        for (slot, _), value in zip(rule.changes, values, strict=True):
            latest[slot] = sp.Symbol(f"stage{len(stages):05d}")
            stages.append((latest[slot], value))
    return tuple(latest), tuple(latest.values()), tuple(stages)


class Ledger:
    """The slots of some paths. The engine fills in the readings, and then applies a phase.

    Readings are by (subject, path): `value`, `dip`, `growth` and `variance`, and of the last step
    `steps_below_zero` and `noise_was_cut_off`. A value and dip of NaN say nothing.
    """

    def __init__(self, state: PathState) -> None:
        problem, paths = state.problem, len(state)
        self.recording = recording_for(problem, state.late)
        swept = sorted(state.constants.varying & self.recording.symbols, key=str)
        given, slots = _symbols(problem), self.recording.slots
        self._symbols = (*sum(given.values(), ()), NOW, TIME, IS_INTACT, *swept, *slots)
        self._table = np.zeros((len(self._symbols), max(paths, LANES)))
        self._rows: dict[sp.Symbol, Floats] = dict(
            zip(self._symbols, self._table[:, :paths], strict=True)
        )
        self._shared = state.constants.adding({DT: state.clock.dt}).values
        readings = self._table[: len(_GIVEN) * len(problem.subjects), :paths]
        (
            self.value,
            self.dip,
            self.growth,
            self.variance,
            self.steps_below_zero,
            self.noise_was_cut_off,
        ) = np.split(readings, len(_GIVEN))
        self.is_intact = self._rows[IS_INTACT]
        self.is_intact[:] = 1
        for symbol in swept:
            self._rows[symbol][:] = state.constants.values[symbol]
        for slot in slots:
            self._rows[slot][:] = state.carried.get(slot, 0.0)
        self._problem, self._paths = problem, paths
        self._calls: dict[Any, Callable[[], Any]] = {}

    def __getitem__(self, slot: sp.Symbol) -> Floats:
        return self._rows[slot]

    def set_time(self, now: float, time: float) -> None:
        self._rows[NOW][:], self._rows[TIME][:] = now, time

    def apply(self, phase: Phase) -> None:
        if phase not in self._calls:
            slots, values, stages = _in_turn(self.recording, phase)
            rows, call = [self._symbols.index(slot) for slot in slots], self.reader(values, stages)
            self._calls[phase] = lambda: self._table.__setitem__(rows, call())
        self._calls[phase]()

    def removed(self) -> Flags:
        """By (variable, path): gone for good."""
        if "removed" not in self._calls:
            self._calls["removed"] = self.reader(self.recording.removed)
        return np.asarray(self._calls["removed"]()[:, : self._paths] != 0)

    def reader(self, expressions: Vector, stages: Stages = ()) -> Callable[[], Floats]:
        """A call that gives expressions of the readings and slots, with spare columns."""
        if not expressions:
            return lambda: self._table[:0]
        return on_table(expressions, self._symbols, self._table, self._shared, stages)

    def integrands(self) -> Callable[[], Floats]:
        return self.reader(tuple(integral.integrand for integral in self.recording.all_integrals))

    def integrands_of_the_state(self) -> Vector:
        """In the model's own symbols."""
        values = (subject.value for subject in self._problem.subjects)
        meaning = dict(zip(_symbols(self._problem)["value"], values, strict=True))
        return tuple(i.integrand.xreplace(meaning) for i in self.recording.all_integrals)

    def crossing_test(self) -> Callable[[], Flags]:
        """A call that says, by subject, whether watching would now set off one of its rules."""
        by_subject = (
            self.recording.in_phase(Phase.WATCH, [i]) for i in range(len(self.recording.rules))
        )
        call = self.reader(
            tuple(any_of(r.when for r in rules if r.when is not None) for rules in by_subject)
        )
        return lambda: call()[:, : self._paths] != 0

    def slots(self) -> dict[sp.Symbol, NDArray[Any]]:
        """A copy."""
        return {slot: self._rows[slot].copy() for slot in self.recording.slots}
