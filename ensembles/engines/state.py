"""What is to be run, and where a set of paths has got to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ensembles.arrays import Flags, Floats, Integers, Words
from ensembles.experiment import limits
from ensembles.experiment.schema import Space
from ensembles.experiment.timing import Clock
from ensembles.kernel.normals import Randomness, keys_of
from ensembles.model.constants import Constants
from ensembles.model.delays import pasts_in
from ensembles.model.draws import KEY
from ensembles.model.equations import Model, Vector
from ensembles.model.subjects import Subject
from ensembles.recorders.recorder import Recorder
from ensembles.schemes.update import Scheme


@dataclass(frozen=True)
class Problem:
    """Equations, a method, and what to record of which subjects."""

    model: Model
    scheme: Scheme
    subjects: tuple[Subject, ...]
    recorders: tuple[Recorder, ...] = ()
    space: Space | None = field(default=None, hash=False)
    # The diffusion rate of each variable, in space.
    mobility: Vector = ()
    # After so many, an exact path has failed. No code depends on it.
    most_events: float = field(default=limits.EVENTS, compare=False)

    @property
    def observables(self) -> Vector:
        return tuple(subject.value for subject in self.subjects if not subject.variable)

    @property
    def has_delays(self) -> bool:
        return self.model.has_delays or bool(pasts_in(self.observables))


@dataclass(frozen=True)
class Series:
    """The saved times of one advance, its ends included. NaN from the first after a failure."""

    steps: Integers
    # By (path, time, variable); in space, the means.
    states: Floats
    # By (path, time): |X − x*|².
    squares: Floats
    # In space: the standard deviation over the cells, and the fields of the paths that keep theirs.
    unevenness: Floats | None = None
    fields: Floats | None = None


@dataclass(frozen=True)
class PathState:
    """Paths at one step. Nothing here is ever changed, so a state can be advanced many times.

    The first axis of every array runs over the paths.
    """

    problem: Problem
    clock: Clock
    constants: Constants
    step: int
    # The state at t = 0; in space, its means.
    initial: Floats
    # The variables as the engine keeps them.
    coordinates: Floats
    # The recorders' slots, and whatever else the engine needs in order to go on.
    carried: Mapping[sp.Symbol, NDArray[Any]]
    words: Words
    # The subjects that some path started at zero.
    late: frozenset[int]
    # Both come with an advance: the slots with the present state recorded, and the way here.
    closed: Mapping[sp.Symbol, Floats] | None = None
    series: Series | None = None

    def __len__(self) -> int:
        return len(self.coordinates)

    @property
    def values(self) -> Floats:
        """By (path, variable); NaN for a path that has failed."""
        return self.initial if self.series is None else self.series.states[:, -1]

    @property
    def failed(self) -> Flags:
        return np.isnan(self.values[:, 0])

    def take(self, rows: Integers) -> "PathState":
        """These paths. Copies of one will do the same, unless they are given other noise."""
        series = self.series and Series(
            self.series.steps[-1:], self.series.states[rows, -1:], self.series.squares[rows, -1:]
        )
        return replace(
            self,
            constants=self.constants.take(rows),
            initial=self.initial[rows],
            coordinates=self.coordinates[rows],
            carried={symbol: values[rows] for symbol, values in self.carried.items()},
            words=self.words[rows],
            closed=self.closed and {slot: values[rows] for slot, values in self.closed.items()},
            series=series,
        )

    def with_noise(self, randomness: Randomness, numbers: Integers) -> "PathState":
        """From here on, each path has the noise that belongs to its number."""
        words = randomness.generator_words(numbers)
        keys = {KEY: keys_of(words)} if KEY in self.carried else {}
        return replace(self, words=words, carried={**self.carried, **keys})

    def for_another(self, steps: int, burn_in: int = 0, save_stride: int = 0) -> "PathState":
        """With a clock that ends so many steps on, and averages over all but the first few."""
        end = self.step + steps
        return replace(
            self, clock=Clock(self.clock.dt, end, save_stride or end, self.step + burn_in)
        )
