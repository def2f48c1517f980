"""What a worker needs to run paths, in a form that travels as plain text and numbers."""

import json
from dataclasses import dataclass, replace
from functools import lru_cache

from ensembles.engines.choice import engine_for
from ensembles.engines.engine import Engine
from ensembles.engines.state import Problem
from ensembles.experiment import limits
from ensembles.experiment.loading import read_experiment
from ensembles.experiment.schema import Spec
from ensembles.experiment.timing import Clock
from ensembles.model.equations import Model
from ensembles.model.system import System, build_system
from ensembles.recorders.catalogue import RECORDERS
from ensembles.recorders.log_final import LOG_FINAL
from ensembles.schemes.choice import SCHEMES, weak_order
from ensembles.schemes.update import Scheme


def experiment_text(spec: Spec) -> str:
    """The resolved experiment as JSON."""
    return json.dumps(spec.tables(), ensure_ascii=False)


@lru_cache(maxsize=16)
def system_from_text(text: str) -> System:
    """Workers read the experiment again: unpickling an expression can rearrange it."""
    return build_system(read_experiment(json.loads(text)))


def problem_of(system: System, noise: str, scheme: Scheme) -> Problem:
    model, recorders, spec = system.models[noise], tuple(RECORDERS), system.spec
    model = model.counted if scheme.counts_events else model
    most_events = spec.run.max_events or limits.EVENTS
    problem = Problem(
        model, scheme, system.subjects, recorders, spec.space, system.mobility, most_events
    )
    if engine_for(problem).logged(problem):
        return replace(problem, recorders=(*recorders, LOG_FINAL))
    return problem


@dataclass(frozen=True)
class Setup:
    """One combination of noise kind, scheme and step."""

    text: str
    noise: str
    scheme_name: str
    clock: Clock
    # The work of an exact path's events, as a trial found it.
    event_work: int = 0

    @property
    def system(self) -> System:
        return system_from_text(self.text)

    @property
    def spec(self) -> Spec:
        return self.system.spec

    @property
    def model(self) -> Model:
        return self.system.models[self.noise]

    @property
    def scheme(self) -> Scheme:
        return SCHEMES[self.scheme_name]

    @property
    def problem(self) -> Problem:
        return problem_of(self.system, self.noise, self.scheme)

    @property
    def engine(self) -> Engine:
        return engine_for(self.problem)

    @property
    def unsaved(self) -> "Setup":
        """With no saves on the way, so that a sample of any size is small."""
        return replace(self, clock=replace(self.clock, save_stride=self.clock.steps))

    @property
    def has_random_starts(self) -> bool:
        return any(start.distribution != "fixed" for start in self.system.starts.values())

    @property
    def is_random(self) -> bool:
        """Whether paths differ from one another at all."""
        return self.has_random_starts or self.moves_at_random or bool(self.spec.drawn)

    @property
    def moves_at_random(self) -> bool:
        return self.model.is_random or self.scheme.counts_events

    @property
    def weak_order(self) -> float:
        return weak_order(self.scheme, self.model)

    @property
    def distinct_paths(self) -> int:
        """The paths computed at one sweep point: identical ones are computed once."""
        return self.spec.run.paths if self.is_random else 1

    @property
    def point_cost(self) -> int:
        """The work of one sweep point."""
        return self.path_cost * self.distinct_paths

    @property
    def path_cost(self) -> int:
        """The work of one path, in units of one species stepped once: about a nanosecond."""
        return self.engine.path_cost(self.problem, self.clock) + self.event_work
