"""What happens at zero: the `at_zero` rules, and the removal of an absorbed species."""

import functools
from collections.abc import Container, Iterable
from dataclasses import dataclass

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_in, vanishes_at_zero
from ensembles.model.equations import Model, Vector
from ensembles.model.functions import INFINITY
from ensembles.model.scope import TIME
from ensembles.model.variables import AtZero
from ensembles.schemes.update import Stages, Update

# Values this small are set to zero now and then, before their products are denormal.
TINY = 1e-290
_UNDERFLOW = sp.Rational("1e-270")
_NEVER = sp.S.Zero


@dataclass(frozen=True)
class Move:
    """One variable's step, with its rule at zero applied.

    `proposed` names the scheme's own next value. The next coordinate is `usual`, or `corrected`
    where the rare condition `at_zero` holds; that covers every step below zero, and at least the
    first at which the noise is cut off.
    """

    proposed: tuple[sp.Symbol, sp.Expr]
    usual: sp.Expr
    corrected: sp.Expr
    at_zero: sp.Expr = _NEVER
    went_below_zero: sp.Expr = _NEVER
    noise_was_cut_off: sp.Expr = _NEVER
    # Under the rule "absorb", the flag that the engine sets for good once it went below zero.
    held: sp.Symbol | None = None


@dataclass(frozen=True)
class GuardedStep:
    stages: Stages
    moves: tuple[Move, ...]

    @property
    def all_stages(self) -> Stages:
        return (*self.stages, *(move.proposed for move in self.moves))


def any_of(conditions: Iterable[sp.Expr]) -> sp.Expr:
    possible = [condition for condition in conditions if condition != _NEVER]
    return functools.reduce(fn.Or, possible) if possible else _NEVER


def zero_in(in_logs: bool) -> sp.Expr:
    """The coordinate of an absent species."""
    return -INFINITY if in_logs else sp.S.Zero


def guard(
    update: Update, removed: Vector = (), from_zero: Container[int] | None = None
) -> GuardedStep:
    """Apply each variable's rule, and make sure that a value that has blown up stays blown up.

    `removed` holds the condition under which each is gone for good. `from_zero` has those that
    may start at zero, by default all.
    """
    variables = update.model.variables
    removed = removed or (_NEVER,) * len(variables)
    moves = tuple(
        _move(update, i, removed[i], from_zero is None or i in from_zero)
        for i in range(len(variables))
    )
    stages = dict(update.stages)
    for trial, i in update.trial_states:
        # Within a step too, a species that is gone for good must act on nothing.
        needs_no_floor = variables[i].may_be_negative or i in update.logged
        is_below = _NEVER if needs_no_floor else fn.Less(stages[trial], 0)
        is_zero = any_of([is_below, removed[i], moves[i].held or _NEVER])
        stages[trial] = fn.Where(is_zero, 0, stages[trial])
    return GuardedStep(tuple(stages.items()), moves)


def _move(update: Update, i: int, removed: sp.Expr, may_start_at_zero: bool) -> Move:
    model, in_logs = update.model, i in update.logged
    proposed, held = sp.Symbol(f"n{i:05d}"), sp.Symbol(f"h{i:05d}")
    variable, x, named = model.variables[i], model.state[i], (proposed, update.values[i])
    new = fn.IfFinite(x, proposed) if in_logs or model.is_map else proposed
    new = fn.Where(any_of([has_collapsed(model, i, in_logs), removed]), zero_in(in_logs), new)
    if in_logs or not variable.is_population:
        return Move(named, new, new)
    if variable.may_be_negative:
        crossed = fn.And(fn.AtMost(0, x), fn.Less(new, 0))
        return Move(named, new, new, crossed, crossed)
    stays = {AtZero.AUTO: _rests_at_zero(model, i), AtZero.ABSORB: held, AtZero.CLIP: _NEVER}
    new = fn.Where(stays[variable.at_zero], 0, new)
    at_zero = went_below = fn.Less(new, 0)
    was_cut_off = _NEVER
    if has_noise_at_zero(model, i):
        noise = [g.xreplace({x: sp.S.Zero}) for g in model.noise_of(i)]
        was_changed = fn.And(fn.AtMost(new, 0), fn.Not(any_of([fn.Equal(proposed, 0), removed])))
        was_cut_off = fn.And(was_changed, any_of(fn.Less(0, fn.Abs(g)) for g in noise))
        # Otherwise the first cutoff is a step below zero, and resting there need cost nothing.
        if may_start_at_zero or not symbols_in(noise).isdisjoint((TIME, *model.state)):
            at_zero = fn.AtMost(new, 0)
    corrected = fn.Where(went_below, fn.IfFinite(new, 0), new)
    flag = held if variable.at_zero is AtZero.ABSORB else None
    return Move(named, new, corrected, at_zero, went_below, was_cut_off, flag)


def has_noise_at_zero(model: Model, i: int) -> bool:
    """Whether noise can move a variable that is at zero."""
    return not all(vanishes_at_zero(g, model.state[i]) for g in model.noise_of(i))


def has_collapsed(model: Model, i: int, in_logs: bool) -> sp.Expr:
    """The condition that a divisor holding species i, such as x + y, is about to underflow.

    The ratio would then be lost, and the last species standing would seem free of the others
    and recover. So they go to zero together.
    """
    x = model.state[i]
    if i not in model.populations or not vanishes_at_zero(model.drift[i], x):
        return _NEVER
    rates = [model.log_growth(i)] if in_logs else [model.drift[i], *model.noise_of(i)]
    divisors = {p.base for rate in rates for p in rate.atoms(sp.Pow) if p.exp < 0 and p.has(x)}
    origin = {model.state[j]: sp.S.Zero for j in model.populations}
    return any_of(
        fn.Less(fn.Abs(divisor), _UNDERFLOW)
        for divisor in sorted(divisors, key=sp.default_sort_key)
        if divisor.xreplace(origin) == 0
    )


def _rests_at_zero(model: Model, i: int) -> sp.Expr:
    """The condition under which noise must not lift a species off zero."""
    x, drift = model.state[i], model.drift[i]
    if not has_noise_at_zero(model, i):
        return _NEVER
    if vanishes_at_zero(drift, x):
        return fn.Equal(x, 0)
    return fn.And(fn.Equal(x, 0), fn.Equal(drift, 0))
