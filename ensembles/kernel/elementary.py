"""exp, log, powers and trigonometry on vectors of doubles, within a few ulp.

They are written out here, not called from C, to stay vectorised and give the same bits on
every CPU. Each reduces its argument exactly and sums a series.
"""

import math
from collections.abc import Sequence

from ensembles.kernel.values import Value

# Adding this rounds to a whole number, which is then the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_LOG10_E = (0.4342944819032518, 1.098319650216765e-17)
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
# A Chebyshev fit of eʳ for |r| ≤ ln 2 / 2, in rising powers, good to 2e-17.
_EXP = (
    *(1.0, 1.0, 0.5000000000000001),
    *(0.16666666666666669, 0.041666666666624164, 0.008333333333330065),
    *(0.0013888888917196719, 0.00019841269863040545, 2.4801521322368692e-05),
    *(2.7557268480310024e-06, 2.7620075879983367e-07, 2.5100375832561234e-08),
)
# Past this, three doubles of π/2 no longer reduce an angle exactly.
LARGEST_ANGLE = 2.0**40


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Σ coefficients[i] xⁱ, by Horner's rule."""
    total = x.like(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = total.fma(x, coefficient)
    return total


def _reduce_by_ln2(x: Value, low: Value | None = None) -> tuple[Value, Value]:
    """k and eʳ − 1, where x + low = k ln 2 + r. The k is in the low bits of its integer."""
    rounded = x.fma(1 / _LN2[0], _ROUNDER)
    k = rounded - _ROUNDER
    r = k.fma(-_LN2[1], k.fma(-_LN2[0], x))
    r = r if low is None else r + low
    square = r * r
    # The even and odd terms are two chains, which halves the wait for the last one.
    even, odd = (
        polynomial(square, [1 / math.factorial(n) for n in range(first, 14, 2)]) for first in (2, 3)
    )
    return rounded.bits_as("i64"), odd.fma(r, even).fma(square, r)


def _two_to(k: Value) -> Value:
    return ((k + 1023) << 52).bits_as("double")


def exp(x: Value, low: Value | None = None) -> Value:
    """e to the x, or to x + low for a tiny `low`."""
    k, less_one = _reduce_by_ln2(x.like(-746.0).greater(x.like(710.0).lesser(x)), low)
    # Two factors, because 2ᵏ alone can overflow or be denormal when the result is not.
    half = k >> 1
    first = _two_to(half)
    return less_one.fma(first, first) * _two_to(k - half)


def exp_of_state(x: Value) -> Value:
    """A third cheaper than `exp`, for turning a logarithmic state back into a density.

    It gives 0 below 2e-308 and ∞ above 1.3e308, and adds less error than x's own last bit holds.
    """
    x = x.like(-709.0).greater(x.like(710.0).lesser(x))
    rounded = x.fma(1 / _LN2[0], _ROUNDER)
    r = (rounded - _ROUNDER).fma(-_LN2[0], x)
    square = r * r
    tail = polynomial(square, _EXP[3::2]).fma(r, polynomial(square, _EXP[2::2]))
    return (tail.fma(square, r) + 1.0) * _two_to(rounded.bits_as("i64"))


def expm1(x: Value) -> Value:
    k, less_one = _reduce_by_ln2(x.like(-40.0).greater(x.like(40.0).lesser(x)))
    scale = _two_to(k)
    return (x > 40.0).select(exp(x), less_one.fma(scale, scale - 1.0))


def tanh(x: Value) -> Value:
    k, less_one = _reduce_by_ln2(x.like(20.0).lesser(abs(x)) * 2.0)
    scale = _two_to(k)
    grown = less_one.fma(scale, scale - 1.0)
    return (grown / (grown + 2.0)).copysign(x)


def _split_for_log(x: Value) -> tuple[Value, Value]:
    """e and f, where x = 2ᵉ (1 + f) and 1 + f lies between √½ and √2."""
    denormal = x < 2.0**-1022
    offset = denormal.select(x * 2.0**54, x).bits_as("i64") + ((1023 << 52) - _ROOT_HALF_BITS)
    biased = ((offset >> 52) | 0x4330000000000000).bits_as("double")
    exponent = biased - denormal.select(2.0**52 + 1023 + 54, 2.0**52 + 1023)
    return exponent, ((offset & (2**52 - 1)) + _ROOT_HALF_BITS).bits_as("double") - 1.0


def _log_at_the_edges(x: Value, inside: Value) -> Value:
    edge = x.equals(0.0).select(-math.inf, (x < 0.0).select(math.nan, x))
    return ((x > 0.0) & (x < math.inf)).select(inside, edge)


def log(x: Value) -> Value:
    exponent, f = _split_for_log(x)
    # ln(1 + f) = 2 artanh s, and 2s = f − s f.
    s = f / (f + 2.0)
    square = s * s
    series = polynomial(square, [2 / n for n in range(3, 23, 2)])
    small = s.fma(series.fma(square, -f), exponent * _LN2[1])
    return _log_at_the_edges(x, exponent.fma(_LN2[0], f + small))


def log1p(x: Value) -> Value:
    rounded = x + 1.0
    lost = (x - (rounded - 1.0)) / rounded
    return log(rounded) + lost.is_nan().select(0.0, lost)


def _exact_sum(large: Value, small: Value) -> tuple[Value, Value]:
    total = large + small
    return total, (large - total) + small


def _long_log(x: Value) -> tuple[Value, Value]:
    """ln x as a sum of two doubles: a power multiplies its error by up to 700."""
    exponent, f = _split_for_log(x)
    divisor, divisor_low = _exact_sum(f.like(2.0), f)
    inverse = 1.0 / divisor
    s = f * inverse
    s_low = (-s).fma(divisor_low, (-s).fma(divisor, f)) * inverse
    square = s * s
    cube = square * s
    cube_low = s.fma(s, -square).fma(s, square.fma(s, -cube))
    third = cube * (2 / 3)
    third_low = cube_low.fma(2 / 3, cube.fma(2.0**-53 / 3, cube.fma(2 / 3, -third)))
    rest = (cube * square).fma(polynomial(square, [2 / n for n in range(5, 27, 2)]), third_low)
    rest = s_low.fma(square.fma(square.fma(2.0, 2.0), 2.0), rest)
    scaled = exponent * _LN2[0]
    rest = rest + exponent.fma(_LN2[1], exponent.fma(_LN2[0], -scaled))
    mantissa, mantissa_low = _exact_sum(s * 2.0, third)
    total, total_low = _exact_sum(scaled, mantissa)
    return _exact_sum(total, total_low + (mantissa_low + rest))


def log10(x: Value) -> Value:
    """From the long logarithm, so that a power of ten gives a whole number."""
    high, low = _long_log(x)
    small = low.fma(_LOG10_E[0], high * _LOG10_E[1])
    return _log_at_the_edges(x, high.fma(_LOG10_E[0], small))


def sign(x: Value) -> Value:
    return (abs(x) > 0.0).select(x.like(1.0).copysign(x), abs(x))


def mod(dividend: Value, divisor: Value) -> Value:
    """Exact, with the sign of the divisor; NaN where the quotient is too large to count."""
    quotient = (dividend / divisor).floor()
    # The division can round up to a whole number, and so count one divisor too many.
    rest = (-quotient).fma(divisor, dividend)
    overshot = (rest * sign(divisor)) < 0.0
    rest = overshot.select((1.0 - quotient).fma(divisor, dividend), rest)
    return (abs(quotient) < 2.0**53).select(rest, math.nan)


def _is_whole(x: Value) -> Value:
    size = abs(x)
    return (size >= 2.0**52) | ((size + 2.0**52) - 2.0**52).equals(size)


def power(base: Value, exponent: Value) -> Value:
    """With C's conventions, such as 0⁰ = 1 and (−2)³ = −8."""
    size = abs(base)
    high, low = _long_log(size)
    high = _log_at_the_edges(size, high)
    product = exponent * high
    error = exponent.fma(low, exponent.fma(high, -product))
    result = exp(product, (abs(product) < 1000.0).select(error, 0.0))
    whole = _is_whole(exponent)
    result = (size.equals(1.0) & whole).select(1.0, result)
    result = (whole & ~_is_whole(exponent * 0.5)).select(result.copysign(base), result)
    result = ((base < 0.0) & (size < math.inf) & ~whole).select(math.nan, result)
    return (exponent.equals(0.0) | base.equals(1.0)).select(1.0, result)


def _sine(x: Value, quarter_turns: int) -> Value:
    rounded = x.fma(1 / _HALF_PI[0], _ROUNDER)
    k, r = rounded - _ROUNDER, x
    for part in _HALF_PI:
        r = k.fma(-part, r)
    square = r * r
    terms = [(-1) ** (n // 2) / math.factorial(n) for n in range(18)]
    sine = (r * square).fma(polynomial(square, terms[3::2]), r)
    cosine = polynomial(square, terms[0::2])
    quadrant = rounded.bits_as("i64") + quarter_turns
    value = (quadrant & 1).equals(0).select(sine, cosine)
    signed = (value.bits_as("i64") ^ ((quadrant & 2) << 62)).bits_as("double")
    return (abs(x) <= LARGEST_ANGLE).select(signed, math.nan)


def sin(x: Value) -> Value:
    return _sine(x, 0)


def cos(x: Value) -> Value:
    return _sine(x, 1)
