"""What a scheme is, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import sympy as sp

from ensembles.model.environment import OrnsteinUhlenbeck
from ensembles.model.equations import Model, Vector
from ensembles.model.functions import Sqrt
from ensembles.model.scope import numbered

Stages = tuple[tuple[sp.Symbol, sp.Expr], ...]
# The noise's part of one coordinate's step, given its coefficient for each source.
NoiseTerm = Callable[[Model, Vector], sp.Expr]
# Gives the reason why a scheme does not suit a model, or None.
Condition = Callable[[Model], str | None]

DT = sp.Symbol("dt")
# The present, in the engine's own count: in steps, where it takes them.
NOW = sp.Symbol("now")
ROOT_DT = Sqrt(DT)


@dataclass(frozen=True)
class Update:
    """One step: the next value of each coordinate. With `in_logs`, that of a species is ln x."""

    model: Model
    values: Vector
    in_logs: bool = False
    # Named intermediate values, each in terms of earlier ones.
    stages: Stages = ()
    # The stages that are trial values of a variable, with its index; the rule at zero covers them.
    trial_states: tuple[tuple[sp.Symbol, int], ...] = ()
    # Where the scheme knows it: four times each variable's height above its chord at mid-step.
    bends: Vector = ()
    # What it carries beside the state, from 0, each with its next value.
    remembered: Stages = ()
    # By variable: whether events were cut short at zero; and as `Reading.overdrawn_by`.
    shortfalls: Vector = ()
    overdraws: Vector = ()

    @cached_property
    def logged(self) -> range:
        """The indices of the variables that are kept as logarithms."""
        return self.model.populations if self.in_logs else range(0)

    @cached_property
    def coordinates(self) -> tuple[sp.Symbol, ...]:
        count = len(self.logged)
        return (*logarithms(self.model)[:count], *self.model.state[count:])


@dataclass(frozen=True)
class Scheme:
    """A method, by the name that the user gives it."""

    name: str
    title: str
    strong_order: float
    weak_order: float
    conditions: tuple[Condition, ...] = field(default=(), kw_only=True)
    in_logs: bool = field(default=False, kw_only=True)
    counts_events: bool = field(default=False, kw_only=True)
    # Whether its steps are too long to correct a threshold for, so that dips are drawn instead.
    bridges: bool = field(default=False, kw_only=True)
    # What runs at half the step, to follow this scheme's paths; None for the scheme itself.
    halved: "Scheme | None" = field(default=None, kw_only=True)

    def objection(self, model: Model) -> str | None:
        """Why this scheme cannot run the model, or None."""
        return _first_objection(self.conditions, model)


@lru_cache(maxsize=64)
def _first_objection(conditions: tuple[Condition, ...], model: Model) -> str | None:
    return next((reason for check in conditions if (reason := check(model))), None)


@dataclass(frozen=True)
class StepScheme(Scheme):
    """A method that is one formula for a step of dt."""

    update: Callable[[Model], Update]


@lru_cache(maxsize=64)
def update_of(scheme: Scheme, model: Model) -> Update:
    """A scheme's update for a model, derived once."""
    assert isinstance(scheme, StepScheme)
    if not model.environments:
        return scheme.update(model)
    # The scheme sees each environment go straight to where its own exact step ends.
    shaken = [own for own in model.environments if isinstance(own, OrnsteinUhlenbeck)]
    count = model.white_sources
    own_normals = {e.symbol: z for e, z in zip(shaken, normals(model)[count:], strict=True)}
    ends = {e.symbol: e.after(DT, own_normals.get(e.symbol, sp.S.Zero)) for e in model.environments}
    seen = replace(
        model,
        drift=tuple(
            (ends[x] - x) / DT if x in ends else f
            for x, f in zip(model.state, model.drift, strict=True)
        ),
        diffusion=model.diffusion[:count],
        correlation=tuple(row[:count] for row in model.correlation[:count]),
        mixing=model.mixing[:count],
        environment_sources=0,
    )
    update = scheme.update(seen)
    values = tuple(ends.get(x, value) for x, value in zip(model.state, update.values, strict=True))
    return replace(update, model=replace(model, jumps=update.model.jumps), values=values)


def logarithms(model: Model) -> tuple[sp.Symbol, ...]:
    """The symbols for ln x, one for each species."""
    return numbered("l", len(model.populations))


def normals(model: Model) -> tuple[sp.Symbol, ...]:
    """The independent standard normals of one step."""
    return numbered("z", model.sources)


@lru_cache(maxsize=32)
def shocks(model: Model) -> Vector:
    """ΔW/√dt for each source: standard normals with the model's correlation."""
    return mixed(model, normals(model))


def mixed(model: Model, independent: Vector) -> Vector:
    if not model.mixing:
        return independent
    return tuple(
        sp.Add(*(weight * z for weight, z in zip(row, independent, strict=False)))
        for row in model.mixing
    )


def shaken_by(model: Model, coefficients: Vector) -> sp.Expr:
    """Σₖ coefficients[k] · shocks[k]."""
    # Before SymPy takes 0 times a long sum as 0, it sets out to prove that the sum is finite.
    pairs = zip(coefficients, shocks(model), strict=True)
    return sp.Add(*(g * z for g, z in pairs if g != 0))


def ito_step(noise_term: NoiseTerm, model: Model, i: int) -> sp.Expr:
    """x + drift · dt + the scheme's noise term."""
    return model.state[i] + DT * model.ito_drift[i] + noise_term(model, model.noise_of(i))


def ito_update(noise_term: NoiseTerm, model: Model) -> Update:
    return Update(model, tuple(ito_step(noise_term, model, i) for i in range(len(model.state))))
