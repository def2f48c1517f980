"""What a worker needs to run paths, in a form that travels as plain text and numbers."""

import json
import math
from dataclasses import dataclass
from functools import lru_cache

from ensembles.experiment.loading import read_experiment
from ensembles.experiment.schema import Spec
from ensembles.experiment.timing import Clock
from ensembles.model.equations import Model
from ensembles.model.system import System, build_system
from ensembles.schemes.choice import SCHEMES
from ensembles.schemes.update import Scheme, Update


def experiment_text(spec: Spec) -> str:
    """The resolved experiment as JSON."""
    return json.dumps(spec.tables(), ensure_ascii=False)


@lru_cache(maxsize=16)
def system_from_text(text: str) -> System:
    """Workers read the experiment again: unpickling an expression can rearrange it."""
    return build_system(read_experiment(json.loads(text)))


@lru_cache(maxsize=64)
def update_of(scheme: Scheme, model: Model) -> Update:
    """A fixed-step scheme's update for a model, derived once."""
    assert scheme.update is not None
    return scheme.update(model)


@dataclass(frozen=True)
class Setup:
    """One combination of noise kind, scheme and step."""

    text: str
    noise: str
    scheme_name: str
    clock: Clock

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
    def update(self) -> Update:
        return update_of(self.scheme, self.model)

    @property
    def thresholds(self) -> list[float]:
        return [self.spec.persistence.threshold_of(name) for name in self.model.species]

    @property
    def in_logs(self) -> bool:
        return self.scheme.update is not None and self.update.in_logs

    @property
    def has_random_starts(self) -> bool:
        return any(start.distribution != "fixed" for start in self.system.starts.values())

    @property
    def is_random(self) -> bool:
        """Whether paths differ from one another at all."""
        return self.has_random_starts or self.model.sources > 0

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
        n = len(self.model.state)
        if self.scheme.update is None:
            return 10_000_000 * n
        cells = 4 * math.prod(self.spec.space.cells) if self.spec.space else 1
        return (self.clock.steps + self.clock.saves + 50) * n * (1 + n // 16) * cells
