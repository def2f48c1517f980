"""What is followed along a path: the variables, then the observables, with their thresholds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp

from ensembles.errors import ExperimentError, unknown
from ensembles.experiment.schema import Spec
from ensembles.model.algebra import derivative, symbols_of
from ensembles.model.equations import Vector
from ensembles.model.scope import TIME, Scope
from ensembles.model.variables import Variable

_KEY = "persistence.threshold"


@dataclass(frozen=True)
class Subject:
    """A variable, or an observable if `variable` is None. `index` counts through both."""

    index: int
    name: str
    value: sp.Expr
    variable: Variable | None = None
    threshold: sp.Expr | None = None
    # Whether reaching its threshold counts towards the risk of losing "any".
    counts_as_any: bool = False
    # The subjects whose reaching their thresholds removes this one for good.
    removed_by: tuple[int, ...] = ()

    @property
    def is_population(self) -> bool:
        return self.variable is not None and self.variable.is_population


def plain_subjects(variables: Sequence[Variable], observables: Vector = ()) -> tuple[Subject, ...]:
    """With no thresholds, for runs in which nothing counts as extinct."""
    return (
        *(Subject(i, v.name, v.symbol, v) for i, v in enumerate(variables)),
        *(Subject(len(variables) + i, "", value) for i, value in enumerate(observables)),
    )


def read_subjects(
    spec: Spec, scope: Scope, variables: Sequence[Variable], observables: Mapping[str, sp.Expr]
) -> tuple[Subject, ...]:
    """Every population has a threshold, and so has an observable that the table names."""
    given = spec.persistence.threshold
    named = list(given) if isinstance(given, dict) else []
    for name in named:
        if name in spec.auxiliary or name in spec.environment:
            kind = "auxiliary" if name in spec.auxiliary else "an environment"
            cause = (
                f"{name} is {kind}, so it is never extinct; to time its fall to a level, add "
                f'{name}_level = "{name}" to [observe] and give that the threshold'
            )
            raise ExperimentError(cause, f"{_KEY}.{name}")
        if name not in (known := [*spec.species, *observables]):
            raise ExperimentError(unknown("species or observable", name, known), f"{_KEY}.{name}")
    watched = [*spec.species, *(name for name in observables if name in named)]
    in_any = named if observables.keys() & named else watched
    thresholds = {
        name: scope.expression(spec.persistence.threshold_of(name), threshold_key(spec, name), "eq")
        for name in watched
    }
    variables = [replace(v, threshold=thresholds.get(v.name)) for v in variables]
    names = [*spec.variables, *observables]
    subjects = [
        replace(plain, name=name, threshold=thresholds.get(name), counts_as_any=name in in_any)
        for plain, name in zip(
            plain_subjects(variables, tuple(observables.values())), names, strict=True
        )
    ]
    if not spec.persistence.absorb:
        return tuple(subjects)
    parts = {s.index: weights_in(s, variables) for s in subjects if s.counts_as_any}
    return tuple(
        replace(s, removed_by=tuple(i for i, weights in parts.items() if s.variable in weights))
        for s in subjects
    )


def threshold_key(spec: Spec, name: str) -> str:
    return f"{_KEY}.{name}" if isinstance(spec.persistence.threshold, dict) else _KEY


def weights_in(total: Subject, variables: Sequence[Variable]) -> dict[Variable, sp.Expr]:
    """The species that absorbing a subject removes, each with its weight in the sum."""
    weights = {v: w for v in variables if (w := derivative(total.value, v.symbol)) != 0}
    state = {v.symbol: sp.S.Zero for v in variables}
    is_sum = total.value.xreplace(state) == 0 and all(
        v.is_population and symbols_of(weight).isdisjoint([TIME, *state])
        for v, weight in weights.items()
    )
    if not (weights and is_sum):
        raise not_a_total(total.name)
    return weights


def not_a_total(name: str) -> ExperimentError:
    return ExperimentError(
        f"absorb removes the species that an observable adds up, and {name} is not a sum of "
        "species with constant, positive weights; set absorb = false",
        f"{_KEY}.{name}",
    )
