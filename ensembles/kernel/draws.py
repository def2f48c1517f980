"""Random draws in vector lanes, each a function of its seed alone.

Counts with a mean under 10 are found by inversion, and larger ones by transformed rejection
(Hörmann 1993: PTRS and BTRS). Probabilities are in a form that keeps its digits at any mean.
"""

import math
from collections.abc import Callable

from ensembles.kernel.builder import Function
from ensembles.kernel.elementary import cos, exp, log, log1p, polynomial
from ensembles.kernel.normals import twice_exponential
from ensembles.kernel.values import Value
from ensembles.model import draws

_SMALL_MEAN, _LARGEST_SMALL_COUNT = 10.0, 100.0
# Past this, doubles no longer tell whole numbers apart.
_LARGEST_MEAN = 2.0**52
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188)
_STIRLING_AT_ONE = 1 - math.log(2 * math.pi) / 2


def spawn(seed: Value, number: Value) -> Value:
    word = seed.bits_as("i64") + (number + 2.0**52).bits_as("i64") * draws.GOLDEN
    for shift, multiplier in draws.MIXERS:
        word = (word ^ (word >> shift)) * multiplier
    return (((word ^ (word >> 31)) >> 12) | (1023 << 52)).bits_as("double") - (1 - 2.0**-53)


def quick_wait(seed: Value, number: Value) -> Value:
    """In 32 bits, which AVX2 can multiply. The mixer is Wellons's lowbias32."""

    def mixed(word: Value) -> Value:
        word = (word ^ (word >> 16)) * 0x7FEB352D
        return (word ^ (word >> 15)) * 0x846CA68B

    low, high = seed.bits_as("i64").halves()
    count = ((number + 2.0**52).bits_as("i64") * draws.GOLDEN).halves()[1]
    first = mixed(low + count)
    return twice_exponential(first >> 23, mixed(first ^ high)).to("double") * 0.5


def gauss(seed: Value) -> Value:
    return (log(seed) * -2.0).sqrt() * cos(spawn(seed, seed.like(1.0)) * (2 * math.pi))


def poisson(code: Function, mean: Value, seed: Value) -> Value:
    is_valid = (mean >= 0.0) & (mean < _LARGEST_MEAN)
    is_small = mean < _SMALL_MEAN
    count = code.variable(
        _inverted(code, is_valid & is_small, seed, exp(-mean), mean, mean.like(0.0))
    )
    with code.when((is_large := is_valid & ~is_small).any()):
        b = mean.sqrt().fma(2.53, 0.931)
        height = 1.1328 / (b - 3.4) + 1.1239
        shape = b.fma(0.02483, -0.059), b, mean + 0.43, height
        large = _by_rejection(code, is_large, seed, shape, lambda k: _log_poisson(k, mean))
        count.set(is_large.select(large, count.get()))
    return is_valid.select(count.get(), math.nan)


def binomial(code: Function, trials: Value, chance: Value, seed: Value) -> Value:
    is_valid = (trials >= 0.0) & (trials < _LARGEST_MEAN) & (chance >= 0.0) & (chance <= 1.0)
    n, p = trials.floor(), chance.lesser(1.0 - chance)
    mean, odds = n * p, p / (1.0 - p)
    is_small = mean < _SMALL_MEAN
    small = _inverted(code, is_valid & is_small, seed, exp(n * log1p(-p)), (n + 1.0) * odds, odds)
    count = code.variable(small.lesser(n))
    with code.when((is_large := is_valid & ~is_small).any()):
        sd = (mean * (1.0 - p)).sqrt()
        b = sd.fma(2.53, 1.15)
        shape = b.fma(0.0248, p.fma(0.01, -0.0873)), b, mean + 0.5, (5.1 / b + 2.83) * sd

        def log_weight(k: Value) -> Value:
            return _log_poisson(k, mean) + _log_poisson(n - k, n - mean)

        top = log_weight(((n + 1.0) * p).floor())
        large = _by_rejection(code, is_large, seed, shape, lambda k: log_weight(k) - top)
        count.set(is_large.select(large, count.get()))
    whole = (chance > 0.5).select(n - count.get(), count.get())
    rest = (spawn(seed, seed.like(0.0)) < chance).select(trials - n, 0.0)
    return is_valid.select(whole + rest, math.nan)


def _inverted(
    code: Function, is_wanted: Value, seed: Value, first: Value, above: Value, less: Value
) -> Value:
    """For a law whose P(0) is `first`, and P(k)/P(k − 1) is above/k − less."""
    count, left, term = (code.variable(v) for v in (seed.like(0.0), seed - first, first))
    k = code.variable(code.index(1).to("double"))

    def goes_on() -> Value:
        return is_wanted & (left.get() > 0.0) & (term.get() > 0.0)

    with code.repeat_while(lambda: goes_on().any() & (k.get() < _LARGEST_SMALL_COUNT)):
        count.set(goes_on().select(k.get(), count.get()))
        term.set((term.get() * above.fma(1.0 / k.get(), -less)).greater(0.0))
        left.set(left.get() - term.get())
        k.set(k.get() + 1.0)
    return count.get()


def _by_rejection(
    code: Function,
    is_wanted: Value,
    seed: Value,
    shape: tuple[Value, Value, Value, Value],
    log_weight: Callable[[Value], Value],
) -> Value:
    a, b, centre, height = shape
    count, is_open, tries = (code.variable(v) for v in (centre, is_wanted, seed.like(1.0)))
    with code.repeat_while(lambda: is_open.get().any()):
        u, v = spawn(seed, tries.get()) - 0.5, spawn(seed, tries.get() + 1.0)
        edge = 1.0 / (0.5 - abs(u))
        k = (a * 2.0).fma(edge, b).fma(u, centre).floor()
        # Outside the law's range the weight is NaN, which accepts nothing.
        is_accepted = log(v * height / (a * edge).fma(edge, b)) <= log_weight(k)
        count.set(is_open.get().select(k, count.get()))
        is_open.set(is_open.get() & ~is_accepted)
        tries.set(tries.get() + 2.0)
    return count.get()


def _log_poisson(k: Value, mean: Value) -> Value:
    """ln P(k), by Stirling's series for k! about k + 1; NaN for a negative k."""
    z = k + 1.0
    gap, inverse = z - mean, 1.0 / z
    rest = k.equals(0.0).select(
        _STIRLING_AT_ONE, inverse * polynomial(inverse * inverse, _STIRLING)
    )
    result = gap - k * log1p(gap / mean) - log(z * (2 * math.pi)) * 0.5 - rest
    return (k < 0.0).select(math.nan, result)


def _bernoulli(p: Value, seed: Value) -> Value:
    return ((p >= 0.0) & (p <= 1.0)).select((seed < p).select(1.0, 0.0), math.nan)


PLAIN: dict[type, Callable[..., Value]] = {
    draws.Spawn: spawn,
    draws.Unit: lambda seed: seed,
    draws.Gauss: gauss,
    draws.Wait: lambda seed: -log(seed),
    draws.QuickWait: quick_wait,
    draws.Bernoulli: _bernoulli,
}
WITH_LOOPS: dict[type, Callable[..., Value]] = {draws.Poisson: poisson, draws.Binomial: binomial}
