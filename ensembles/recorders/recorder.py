"""What a recorder is, what an engine tells it, and what it tells the engine to do."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

import sympy as sp
from numpy.typing import ArrayLike

from ensembles.arrays import Flags, Floats
from ensembles.experiment.timing import Clock
from ensembles.model.equations import Model
from ensembles.model.subjects import Subject
from ensembles.model.variables import Variable

# The condition that every variable of the path is finite.
IS_INTACT = sp.Symbol("is_intact")


@cache
def slot_of(index: int, name: str) -> sp.Symbol:
    """A number that each path carries for one subject."""
    return sp.Symbol(f"r{index:05d}_{name}")


def is_slot(symbol: sp.Symbol) -> bool:
    return re.match(r"r\d+_", symbol.name) is not None


@cache
def owner_of(slot: sp.Symbol) -> tuple[int, str]:
    """The subject's index and the slot's name."""
    index, _, name = slot.name[1:].partition("_")
    return int(index), name


@dataclass(frozen=True)
class Reading:
    """What an engine tells of one subject at each step, as expressions."""

    subject: Subject
    value: sp.Expr
    # The value as the engine keeps it: its logarithm, where `in_logs`.
    coordinate: sp.Expr
    in_logs: bool
    # How low the coordinate may have dipped between two steps.
    dip: sp.Expr
    # Where `dip` is the coordinate less a constant.
    has_steady_dip: bool = False
    # Given where the dip is to be drawn instead: the coordinate's variance in unit time.
    variance: sp.Expr | None = None
    # How far each variable in that variance moves, on average, when the coordinate moves by 1.
    leanings: tuple[tuple[Variable, sp.Expr], ...] = ()
    # The subject whose random numbers that draw takes.
    draws_with: int = 0
    # Given if some path starts without this subject: its drift and variance in unit time.
    growth_and_variance: tuple[sp.Expr, sp.Expr] | None = None
    # Of the step just taken: the rare condition under which the three after it may be above 0.
    at_zero: sp.Expr = sp.S.Zero
    steps_below_zero: sp.Expr = sp.S.Zero
    noise_was_cut_off: sp.Expr = sp.S.Zero
    # The number, from 1, of an event that asked for more than there was; else 0.
    overdrawn_by: sp.Expr = sp.S.Zero

    def slot(self, name: str) -> sp.Symbol:
        return slot_of(self.subject.index, name)


class Phase(Enum):
    """When a rule is applied."""

    # To the state as it arrives, before absorbed species are removed. It may be applied twice.
    WATCH = auto()
    # To each state, the first and the last included; beside a jump, more than once.
    RECORD = auto()
    # After each step.
    MOVED = auto()
    # Before the results are read. The path goes on from its slots as they were.
    CLOSE = auto()


@dataclass(frozen=True)
class Rule:
    """Give slots new values, all at once. With `when`, only where that seldom true condition is."""

    changes: tuple[tuple[sp.Symbol, sp.Expr], ...]
    phase: Phase = Phase.RECORD
    when: sp.Expr | None = None

    @classmethod
    def setting(cls, slot: sp.Symbol, value: sp.Expr, phase: Phase = Phase.RECORD) -> "Rule":
        return cls(((slot, value),), phase)


@dataclass(frozen=True)
class Integral:
    """Fill two slots with an integral over each half of the clock's window, in units of dt.

    Each engine has its own quadrature.
    """

    integrand: sp.Expr
    halves: tuple[sp.Symbol, sp.Symbol]


@dataclass(frozen=True)
class Output:
    """An array of the dataset, by path and by species or observable as its subjects are."""

    name: str
    description: str
    # Otherwise it is NaN for a failed path.
    survives_failure: bool = False


@dataclass(frozen=True)
class Start:
    """Some subjects at t = 0, by (subject, path). An observable with no threshold is NaN."""

    value: Floats
    coordinate: Floats
    threshold: Floats
    # The threshold as a coordinate.
    barrier: Floats
    # Drawn below zero and set to zero.
    was_clipped: Flags

    @property
    def is_absent(self) -> Flags:
        """At zero and yet to arrive. One that is at zero because it was clipped has died."""
        absent: Flags = (self.value == 0) & ~self.was_clipped & (self.threshold >= 0)
        return absent


@dataclass(frozen=True)
class Tally:
    """The slots of some subjects, by name and then (subject, path), and how to read them."""

    slot: Callable[[str], Floats]
    clock: Clock
    # The values at t = 0; NaN for observables.
    initial: Floats
    value_of: Callable[[Floats], Floats]
    time_of: Callable[[Floats], Floats]


class Recorder(ABC):
    """It is asked only about the subjects for which it has outputs.

    Rules are written for one subject. Numbers come for all subjects that have the same outputs.
    """

    @abstractmethod
    def outputs(self, subject: Subject, model: Model) -> tuple[Output, ...]: ...

    def slots(self, start: Start) -> Mapping[str, ArrayLike]:
        """The first values of slots, by name. Any other starts at 0."""
        return {}

    @abstractmethod
    def step(self, reading: Reading) -> Iterable[Rule | Integral]: ...

    @abstractmethod
    def results(self, tally: Tally) -> tuple[Floats, ...]:
        """Each of the outputs, by (subject, path); any further entry is ignored."""
