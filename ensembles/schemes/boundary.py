"""What happens near zero: the `at_zero` rules, and the noise that a threshold test allows for."""

import functools
from dataclasses import dataclass

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import vanishes_at_zero
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import numbered
from ensembles.schemes.update import ROOT_DT, Stages, Update

# −ζ(1/2)/√(2π). A barrier moved this many step deviations towards the path and tested at the
# steps is crossed as often as the true one is in continuous time (Broadie, Glasserman and Kou).
BARRIER_SHIFT = sp.Rational("0.5825971579390107")
# A rising species counts as established once its chance of falling back is below e⁻¹⁴ ≈ 1e-6.
ESCAPE = 14
_LOG_OF_ZERO = -(sp.Integer(10) ** 400)  # rounds to −∞
_UNDERFLOW = sp.Rational("1e-270")


@dataclass(frozen=True)
class GuardedStep:
    """An update with its rule at zero applied.

    `proposed` follow the `stages`, and name each species' next value before the rule.
    `hits` are conditions: this step took the species below zero. Where none holds, `values`
    equal the cheaper `usual`. All may use `earlier_hits`, the number of such steps so far.
    """

    stages: Stages
    proposed: Stages
    usual: Vector
    values: Vector
    hits: Vector
    earlier_hits: tuple[sp.Symbol, ...]

    @property
    def all_stages(self) -> Stages:
        return (*self.stages, *self.proposed)


def guard(update: Update, at_zero: str) -> GuardedStep:
    """Apply `at_zero`, and make sure that a value that has blown up stays blown up."""
    model = update.model
    proposed, earlier = numbered("n", len(model.state)), numbered("h", len(model.state))
    nothing = _LOG_OF_ZERO if update.in_logs else sp.S.Zero
    usual, hits = [], []
    for i, (x, new) in enumerate(zip(model.state, proposed, strict=True)):
        if update.in_logs or model.is_map:
            new = fn.IfFinite(x, new)
        new = fn.Where(has_collapsed(model, i, update.in_logs), nothing, new)
        if update.in_logs:
            hits.append(sp.S.Zero)
        elif at_zero == "allow":
            hits.append(fn.And(fn.AtMost(0, x), fn.Less(new, 0)))
        else:
            held = fn.Less(0, earlier[i]) if at_zero == "absorb" else sp.S.Zero
            new = fn.Where(_rests_at_zero(update, i) if at_zero == "auto" else held, 0, new)
            hits.append(fn.Less(new, 0))
        usual.append(new)
    values = (
        new if at_zero == "allow" else fn.Where(hit, fn.IfFinite(new, 0), new)
        for new, hit in zip(usual, hits, strict=True)
    )
    floored = update.trial_states if at_zero != "allow" else frozenset()
    inner = ((s, fn.Where(fn.Less(v, 0), 0, v) if s in floored else v) for s, v in update.stages)
    named = tuple(zip(proposed, update.values, strict=True))
    return GuardedStep(tuple(inner), named, tuple(usual), tuple(values), tuple(hits), earlier)


def has_collapsed(model: Model, i: int, in_logs: bool) -> sp.Expr:
    """The condition that a divisor holding species i, such as x + y, is about to underflow.

    The ratio would then be lost, and the last species standing would seem free of the others
    and recover. So they go to zero together.
    """
    x = model.state[i]
    if not vanishes_at_zero(model.drift[i], x):
        return sp.S.Zero
    rates = [model.log_growth(i)] if in_logs else [model.drift[i], *model.noise_of(i)]
    divisors = {p.base for rate in rates for p in rate.atoms(sp.Pow) if p.exp < 0 and p.has(x)}
    origin = dict.fromkeys(model.state, sp.S.Zero)
    tests = [
        fn.Less(fn.Abs(divisor), _UNDERFLOW)
        for divisor in sorted(divisors, key=sp.default_sort_key)
        if divisor.xreplace(origin) == 0
    ]
    return functools.reduce(fn.Or, tests) if tests else sp.S.Zero


def _rests_at_zero(update: Update, i: int) -> sp.Expr:
    """The condition under which noise must not lift a species off zero."""
    model = update.model
    x, drift = model.state[i], model.drift[i]
    if all(vanishes_at_zero(g, x) for g in model.noise_of(i)):
        return sp.S.Zero
    if vanishes_at_zero(drift, x):
        return fn.Equal(x, 0)
    return fn.And(fn.Equal(x, 0), fn.Equal(drift, 0))


def step_deviation(update: Update, i: int) -> sp.Expr:
    """The standard deviation of one step of coordinate i; zero for a map, which has no gaps."""
    model = update.model
    noise = model.log_noise_of(i) if update.in_logs else model.noise_of(i)
    acting = [g for g in noise if g != 0]
    if model.is_map or not acting:
        return sp.S.Zero
    if len(acting) > 1:
        return ROOT_DT * fn.NoiseRoot(model.variance_rate(noise))
    factors = sp.Mul.make_args(acting[0])
    return ROOT_DT * sp.Mul(*(f if isinstance(f, fn.Sqrt) else fn.Abs(f) for f in factors))


def is_established(update: Update, i: int, threshold: sp.Symbol) -> sp.Expr:
    """When a species that started at zero begins to be watched for extinction.

    It must be over the threshold, and have either stopped rising or risen out of the noise.
    Otherwise its first few jitters, a fault of the diffusion limit, would count as dying out.
    """
    model = update.model
    x = model.state[i]
    growth = model.drift[i] - x if model.is_map else model.ito_drift[i]
    variance = model.variance_rate(model.noise_of(i))
    escaped = fn.Less(ESCAPE * variance / 2, growth * (x - threshold))
    return fn.And(fn.Less(threshold, x), fn.Or(fn.AtMost(growth, 0), escaped))
