"""What a scheme is, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp

from ensembles.model.equations import Model, Vector
from ensembles.model.functions import Sqrt
from ensembles.model.scope import numbered

Stages = tuple[tuple[sp.Symbol, sp.Expr], ...]
# The noise's part of one coordinate's step, given its coefficient for each source.
NoiseTerm = Callable[[Model, Vector], sp.Expr]

DT = sp.Symbol("dt")
ROOT_DT = Sqrt(DT)


@dataclass(frozen=True)
class Update:
    """One step: the next value of each coordinate, which is x, or ln x where `in_logs`."""

    model: Model
    values: Vector
    in_logs: bool = False
    # Named intermediate values, each in terms of earlier ones.
    stages: Stages = ()
    # The stages that are trial densities, which the rule at zero keeps from being negative.
    trial_states: frozenset[sp.Symbol] = frozenset()

    @property
    def coordinates(self) -> tuple[sp.Symbol, ...]:
        return logarithms(self.model) if self.in_logs else self.model.state


@dataclass(frozen=True)
class Scheme:
    """A method. `update` is None for one that does not take fixed steps."""

    name: str
    title: str
    strong_order: float
    weak_order: float
    update: Callable[[Model], Update] | None
    # Each gives the reason why the scheme does not suit a model, or None.
    conditions: tuple[Callable[[Model], str | None], ...] = ()

    def objection(self, model: Model) -> str | None:
        """Why this scheme cannot run the model, or None."""
        return next((reason for check in self.conditions if (reason := check(model))), None)


def logarithms(model: Model) -> tuple[sp.Symbol, ...]:
    """The symbols for ln x."""
    return numbered("l", len(model.state))


def normals(model: Model) -> tuple[sp.Symbol, ...]:
    """The independent standard normals of one step."""
    return numbered("z", model.sources)


@lru_cache(maxsize=32)
def shocks(model: Model) -> Vector:
    """ΔW/√dt for each source: standard normals with the model's correlation."""
    if not model.mixing:
        return normals(model)
    return tuple(
        sp.Add(*(weight * z for weight, z in zip(row, normals(model), strict=False)))
        for row in model.mixing
    )


def shaken_by(model: Model, coefficients: Vector) -> sp.Expr:
    """Σₖ coefficients[k] · shocks[k]."""
    # Before SymPy takes 0 times a long sum as 0, it sets out to prove that the sum is finite.
    pairs = zip(coefficients, shocks(model), strict=True)
    return sp.Add(*(g * z for g, z in pairs if g != 0))


def ito_update(noise_term: NoiseTerm, model: Model) -> Update:
    """x + drift · dt + the scheme's noise term."""
    values = (
        x + DT * model.ito_drift[i] + noise_term(model, model.noise_of(i))
        for i, x in enumerate(model.state)
    )
    return Update(model, tuple(values))
