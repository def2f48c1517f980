"""Rewrite sums whose terms cancel as a species becomes rare, such as 1 − exp(−a n)."""

from collections.abc import Sequence
from functools import lru_cache

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of

Species = frozenset[sp.Symbol]


def accurate_when_rare(expression: sp.Expr, species: Sequence[sp.Symbol]) -> sp.Expr:
    """The same function, in a form that keeps its digits however small the species are."""
    return _rewritten(expression, frozenset(species))


@lru_cache(maxsize=100_000)
def _rewritten(expression: sp.Expr, species: Species) -> sp.Expr:
    used = symbols_of(expression) & species
    if not used or not _is_curved(expression):
        return expression
    parts = [_rewritten(part, species) for part in expression.args]
    if parts != list(expression.args):
        expression = expression.func(*parts)
    if expression.is_Add or isinstance(expression, fn.Log):
        for rare in (used, *(frozenset([x]) for x in sorted(used, key=str))):
            parts_vanish = all(_at_zero(part, rare) == 0 for part in expression.args)
            if not parts_vanish and _at_zero(expression, rare) == 0:
                return _change(expression, rare)
    return expression


@lru_cache(maxsize=100_000)
def _is_curved(expression: sp.Expr) -> bool:
    """Whether it may hide a cancellation: a function, a sum's power, or a plain top's quotient."""
    if expression.is_Pow and expression.base.is_Add and expression.exp > 1:
        return True
    if isinstance(expression, fn.Exp | fn.Log | fn.Power | fn.Sqrt):
        return True
    if expression.is_Add and any(term.as_coeff_Mul()[1].is_Pow for term in expression.args):
        quotients = (term.as_coeff_Mul()[1] for term in expression.args)
        if any(term.is_Pow and term.exp < 0 for term in quotients):
            return True
    return any(map(_is_curved, expression.args))


def _at_zero(expression: sp.Expr, rare: Species) -> sp.Expr:
    if symbols_of(expression).isdisjoint(rare):
        return expression
    if expression.is_Symbol:
        return sp.S.Zero
    parts = [_at_zero(part, rare) for part in expression.args]
    if isinstance(expression, fn.Power) and parts[1] == 0:
        return sp.S.One
    if isinstance(expression, fn.Power) and parts[0] in (0, 1):
        # A power of a density has a positive exponent, or the model has no limit at zero.
        return parts[0]
    return expression.func(*parts)


def _change(expression: sp.Expr, rare: Species) -> sp.Expr:
    """The expression less its value where the rare species are zero, with no subtraction."""
    if symbols_of(expression).isdisjoint(rare):
        return sp.S.Zero
    base, parts = _at_zero(expression, rare), expression.args
    if expression.is_Add:
        return sp.Add(*(_change(term, rare) for term in parts))
    if isinstance(expression, fn.Log):
        return fn.Log1p(_change(parts[0], rare) / _at_zero(parts[0], rare))
    if base == 0:
        return expression
    if expression.is_Mul:
        first, rest = parts[0], sp.Mul(*parts[1:])
        return _change(first, rare) * rest + _at_zero(first, rare) * _change(rest, rare)
    if isinstance(expression, fn.Exp):
        return base * fn.Expm1(_change(parts[0], rare))
    exponent = sp.S.Half if isinstance(expression, fn.Sqrt) else parts[-1]
    is_power = expression.is_Pow or isinstance(expression, fn.Power | fn.Sqrt)
    if expression.is_Pow and exponent == -1:
        return -_change(parts[0], rare) * expression * base
    if expression.is_Pow and exponent > 1:
        now, then = parts[0], _at_zero(parts[0], rare)
        rest = sp.Add(*(now**k * then ** (exponent - 1 - k) for k in range(exponent)))
        return _change(now, rare) * rest
    if isinstance(expression, fn.Power) and symbols_of(parts[0]).isdisjoint(rare):
        # The floor keeps 0^0 at 1.
        return base * fn.Expm1(_change(exponent, rare) * fn.Max(fn.Log(parts[0]), -(10**300)))
    if is_power and symbols_of(exponent).isdisjoint(rare):
        share = _change(parts[0], rare) / _at_zero(parts[0], rare)
        return base * fn.Expm1(exponent * fn.Log1p(share))
    return expression - base
