"""Every solution of a small rational system, by resultants in exact arithmetic.

Unknowns are positive, unless they are named as signed.
Each step is bounded before it is taken, so a system that is too large gives None at once.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from sympy.polys.rings import ring

from ensembles.arrays import Floats

_MOST_UNKNOWNS = 4
_MOST_DEGREE = 48
_MOST_TERMS = 150
_MOST_RESULTANTS = 120

Polynomial = Any


class _OutOfReachError(Exception):
    """Not rational, too large, or with infinitely many solutions."""


def root_candidates(
    equations: Sequence[sp.Expr],
    unknowns: Sequence[sp.Symbol],
    known: Mapping[sp.Symbol, float],
    signed: Sequence[int] = (),
) -> Floats | None:
    """Points among which are all the solutions; None where that cannot be promised."""
    if len(unknowns) > _MOST_UNKNOWNS:
        return None
    polynomials, *generators = ring(list(unknowns), sp.QQ)
    leaves = {s: polynomials(sp.Rational(repr(value))) for s, value in known.items()}
    leaves |= dict(zip(unknowns, generators, strict=True))
    try:
        system = [_fraction(equation, leaves, polynomials)[0] for equation in equations]
        system = [_without_rootless_factors(p, signed) for p in system if p]
        budget = [_MOST_RESULTANTS]
        roots = [
            _projection(system, i, len(unknowns), signed, budget) for i in range(len(unknowns))
        ]
    except _OutOfReachError:
        return None
    if math.prod(map(len, roots)) > 10_000:
        return None
    return np.array(list(itertools.product(*roots))).reshape(-1, len(unknowns))


def _degree(polynomial: Polynomial) -> int:
    return max((sum(monomial) for monomial in polynomial.itermonoms()), default=0)


def _fraction(
    expression: sp.Expr, leaves: Mapping[sp.Symbol, Polynomial], polynomials: Any
) -> tuple[Polynomial, Polynomial]:
    if expression.is_Symbol:
        return leaves[expression], polynomials.one
    if expression.is_Rational:
        return polynomials(expression), polynomials.one
    parts = [_fraction(argument, leaves, polynomials) for argument in expression.args]
    if not (expression.is_Add or expression.is_Mul or expression.is_Pow):
        if not all(above.is_ground and below.is_ground for above, below in parts):
            raise _OutOfReachError
        value = expression.func(*(above.as_expr() / below.as_expr() for above, below in parts))
        if not value.is_Rational:
            raise _OutOfReachError
        return polynomials(value), polynomials.one
    if expression.is_Pow:
        exponent = int(expression.exp)
        parts = [parts[0][:: 1 if exponent > 0 else -1]] * min(abs(exponent), _MOST_DEGREE + 1)
    above, below = parts[0]
    for numerator, denominator in parts[1:]:
        if not expression.is_Add:
            above, below = above * numerator, below * denominator
        elif below == denominator:
            above = above + numerator
        else:
            above, below = above * denominator + numerator * below, below * denominator
        if max(map(len, (above, below))) > _MOST_TERMS or _degree(above) > _MOST_DEGREE:
            raise _OutOfReachError
    if not below:
        raise _OutOfReachError
    return above, below


def _is_rootless(polynomial: Polynomial, signed: Sequence[int]) -> bool:
    """Whether its terms share a sign, and some term is never zero."""
    powers = [[monomial[i] for i in signed] for monomial in polynomial.itermonoms()]
    is_even = not any(power % 2 for own in powers for power in own)
    has_one_sign = len({coefficient > 0 for coefficient in polynomial.itercoeffs()}) == 1
    return is_even and has_one_sign and not all(map(any, powers))


def _without_rootless_factors(polynomial: Polynomial, signed: Sequence[int]) -> Polynomial:
    """They only add degree."""
    if _is_rootless(polynomial, signed):
        return polynomial.ring.one
    if sum(degree > 0 for degree in polynomial.degrees()) == 1 or _degree(polynomial) == 1:
        return polynomial
    if len(polynomial) > _MOST_TERMS or _degree(polynomial) > 12:
        raise _OutOfReachError
    factors = [f for f, _ in polynomial.factor_list()[1] if not _is_rootless(f, signed)]
    return math.prod(factors, start=polynomial.ring.one)


def _projection(
    system: list[Polynomial], keep: int, count: int, signed: Sequence[int], budget: list[int]
) -> list[float]:
    """Numbers among which is unknown `keep` of every solution."""
    remaining = set(range(count)) - {keep}
    while not any(polynomial.is_ground for polynomial in system):
        if not remaining:
            if not system:
                raise _OutOfReachError
            lowest = sp.Poly(min(system, key=_degree).as_expr()).sqf_part()
            return _real_roots(lowest) if keep in signed else _positive_roots(lowest)
        gone = min(remaining, key=lambda i: (sum(p.degree(i) for p in system), i))
        remaining.remove(gone)
        involved = sorted((p for p in system if p.degree(gone) > 0), key=lambda p: p.degree(gone))
        system = [p for p in system if p.degree(gone) <= 0]
        for other in involved[1:]:
            budget[0] -= 1
            if budget[0] < 0 or _degree(involved[0]) * _degree(other) > _MOST_DEGREE:
                raise _OutOfReachError
            if resultant := _resultant(involved[0], other, gone):
                system.append(_without_rootless_factors(resultant, signed))
    return []


def _resultant(first: Polynomial, second: Polynomial, index: int) -> Polynomial:
    symbols = first.ring.symbols
    reordered = first.ring.clone(symbols=(symbols[index], *symbols[:index], *symbols[index + 1 :]))
    result = first.set_ring(reordered).resultant(second.set_ring(reordered))
    return result.set_ring(first.ring)


def _real_roots(polynomial: sp.Poly) -> list[float]:
    mirrored = polynomial.compose(sp.Poly(-polynomial.gen))
    at_zero = [0.0] if polynomial.eval(0) == 0 else []
    return [*(-root for root in _positive_roots(mirrored)), *at_zero, *_positive_roots(polynomial)]


def _positive_roots(polynomial: sp.Poly) -> list[float]:
    roots = []
    for low, high in polynomial.intervals(sqf=True, inf=0, fast=True):
        while high - low > 1e-9 * low:
            low, high = polynomial.refine_root(low, high, eps=(high - low) / 10**6, fast=True)
        if high > 0:
            roots.append(float((low + high) / 2))
    return roots
