"""One subject's extinction at one sweep point: paths, and what can be read from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ensembles.arrays import Flags, Floats, Integers
from ensembles.engines.choice import EXACT_EVENTS
from ensembles.engines.engine import Starts
from ensembles.engines.memory import with_new_waits
from ensembles.engines.state import PathState
from ensembles.kernel.event_program import TURNS
from ensembles.kernel.normals import Randomness
from ensembles.kernel.streams import Purpose
from ensembles.model.constants import Constants
from ensembles.model.numeric import NumpyFunction
from ensembles.model.scope import TIME
from ensembles.model.subjects import Subject
from ensembles.model.thresholds import threshold_values
from ensembles.recorders.extinction import Extinction
from ensembles.recorders.recorder import slot_of
from ensembles.runner.parameters import drawn_values, path_constants
from ensembles.runner.setup import Setup
from ensembles.runner.starts import floored, initial_values

_RECORDERS = (Extinction(),)


@dataclass
class Quarry:
    setup: Setup
    constants: Constants
    subject: Subject
    random: np.random.Generator
    # The number of the next path to start, so that no two share a start or a draw.
    next_path: int
    # In steps or events.
    work: float = 0

    def begin(self, count: int, halved: bool = False) -> PathState:
        setup = self.setup.unsaved
        # Any row of a file of draws is as likely to come first.
        first = self.next_path + int(self.random.integers(max(setup.spec.draw_rows, 1)))
        paths, self.next_path = range(first, first + count), first + count
        values = initial_values(setup.system, self.constants, paths).swapaxes(0, 1)
        values, clipped = floored(setup.model, values)
        return setup.engine.start(
            replace(setup.problem, recorders=_RECORDERS),
            setup.clock.halved() if halved else setup.clock,
            path_constants(setup.system, self.constants, paths),
            Starts(values, np.arange(count), self._new_noise(), clipped),
        )

    def advance(self, state: PathState, until: int) -> PathState:
        later = self.setup.engine.advance(state, until)
        if self.setup.engine is EXACT_EVENTS:
            events = later.carried[TURNS] - state.carried.get(TURNS, 0)
            self.work += events[np.isfinite(events)].sum()
        else:
            self.work += (until - state.step) * len(state)
        return later

    def copies(self, state: PathState, rows: Integers) -> PathState:
        """Each with a future of its own."""
        state = state.take(rows).with_noise(self._new_noise(), np.arange(len(rows)))
        return with_new_waits(state, self.random)

    def _new_noise(self) -> Randomness:
        return Randomness(int(self.random.integers(2**63)), (Purpose.SPLITTING,))

    def losses(self, state: PathState) -> tuple[Floats, Floats, Floats]:
        """By path: when this subject was lost, when the first was, and this one's part in that."""
        results, count = self.setup.engine.results(state), len(self.setup.model.state)

        def time_of(own: Subject) -> Floats:
            if own.variable:
                return results["extinction_time"][:, own.index]
            return results["observed_extinction_time"][:, own.index - count]

        times = np.array([time_of(s) for s in self.setup.system.subjects if s.counts_as_any])
        own, first = time_of(self.subject), np.fmin.reduce(times)
        return own, first, (own == first) / np.maximum((times == first).sum(axis=0), 1)

    def features(self, state: PathState) -> Floats:
        """By (feature, path): the height over the threshold, then all that may bear on it."""
        model, values = self.setup.model, state.values.T
        if self.subject.variable:
            own = values[self.subject.index]
        else:
            known = dict(zip(model.state, values, strict=True))
            known |= {TIME: np.asarray(state.step * state.clock.dt), **state.constants.values}
            own = self._observed(known)[:, 0]
        thresholds, subjects = self._thresholds, self.setup.system.subjects
        if self.setup.spec.drawn:
            thresholds = threshold_values(subjects, state.constants).T
        threshold = thresholds[self.subject.index]
        small = np.maximum(abs(thresholds), 0.5 if self.setup.scheme.counts_events else 1e-30)
        with np.errstate(all="ignore"):
            height = np.log(np.fmax(own - threshold, 0) + small[self.subject.index])
            height = np.where(self._is_absent(state), height.max(), height)
            others = [
                np.log(np.fmax(x, 0) + small[i]) if v.is_population else x
                for i, (v, x) in enumerate(zip(model.variables, values, strict=True))
                if not v.is_running_total and i != self.subject.index
            ]
        if self.setup.spec.drawn:
            others += list(drawn_values(self.setup.system, state.constants).T)
        return np.asarray(np.nan_to_num([height, *others], posinf=0, neginf=0))

    def _is_absent(self, state: PathState) -> Flags | bool:
        assert state.closed
        index = self.subject.index
        return index in state.late and state.closed[slot_of(index, "continuous_minimum")] == np.inf

    @cached_property
    def _thresholds(self) -> Floats:
        return threshold_values(self.setup.system.subjects, self.constants).T

    @cached_property
    def _observed(self) -> NumpyFunction:
        return NumpyFunction([self.setup.model.without_delay(self.subject.value)])
