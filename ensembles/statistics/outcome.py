"""What one analysis found at some sweep points, and the table in which all are gathered."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Floats, Integers
from ensembles.statistics.catalogue import STATISTICS

# The subjects are the species, auxiliary variables included, and then the observables.
Scope = Literal["system", "species", "observables", "subjects"]


@dataclass
class Outcome:
    """Every array has the `points` on its first axis."""

    points: Integers
    statistics: dict[tuple[str, Scope], Floats] = field(default_factory=dict)
    variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, statistic: str, scope: Scope, estimate: Floats) -> None:
        """Estimates by point, then by species or observable unless the scope is the system."""
        self.statistics[statistic, scope] = estimate.reshape(len(self.points), -1, 3)

    @classmethod
    def note(cls, *texts: str) -> "Outcome":
        """No values; at most the reason why there are none."""
        return cls(np.zeros(0, dtype=np.int64), notes=[*texts])


class Gathered:
    """Outcomes merged over the whole sweep. The order in which they arrive does not matter."""

    def __init__(self, size: int, species: Sequence[str], observables: Sequence[str]) -> None:
        self._size, self.subjects = size, ["", *species, *observables]
        self._first = {"system": 0, "species": 1, "subjects": 1, "observables": 1 + len(species)}
        self.statistics: dict[str, Floats] = {}
        self.variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]] = {}
        self.notes: set[str] = set()

    def absorb(self, outcome: Outcome) -> None:
        self.notes.update(outcome.notes)
        for (name, scope), values in outcome.statistics.items():
            if not np.isnan(values).all():
                if name not in self.statistics:
                    self.statistics[name] = np.full((self._size, len(self.subjects), 3), np.nan)
                first = self._first[scope]
                self.statistics[name][outcome.points, first : first + values.shape[1]] = values
        for name, (axes, values) in outcome.variables.items():
            fill = "" if values.dtype == object else np.nan
            _, whole = self.variables.get(name, (axes, values[:0]))
            shape = (self._size, *np.maximum(whole.shape[1:], values.shape[1:]))
            if whole.shape != shape:
                earlier, whole = whole, np.full(shape, fill, dtype=values.dtype)
                whole[tuple(map(slice, earlier.shape))] = earlier
            whole[:, *map(slice, values.shape[1:])][outcome.points] = values
            self.variables[name] = axes, whole

    def table(self) -> tuple[list[str], Floats]:
        """The names in the catalogue's order, and values by (point, statistic, subject, bound)."""
        known = [name for name in STATISTICS if name in self.statistics]
        others = sorted(
            self.statistics.keys() - STATISTICS.keys(), key=lambda name: (len(name), name)
        )
        names = [*known, *others]
        empty = np.zeros((self._size, 0, len(self.subjects), 3))
        return names, np.stack(
            [self.statistics[name] for name in names], axis=1
        ) if names else empty
