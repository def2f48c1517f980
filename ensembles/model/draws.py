"""Random numbers inside expressions. Each is a plain function of a seed, so paths keep no state.

The NumPy forms have the same laws as the kernel's, and not the same values.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.model import functions as fn

# The seed of one path, and that of one occasion: a step of a map, or a jump.
KEY, LUCK = sp.Symbol("key"), sp.Symbol("luck")
GOLDEN, MIXERS = 0x9E3779B97F4A7C15, ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


def _spawned(seed: Any, number: Any) -> Floats:
    seed, number = (np.asarray(v, float).view(np.uint64) for v in (seed, number + 2.0**52))
    word = seed + number * np.uint64(GOLDEN)
    for shift, multiplier in MIXERS:
        word = (word ^ (word >> np.uint64(shift))) * np.uint64(multiplier)
    return np.asarray((((word ^ (word >> np.uint64(31))) >> np.uint64(12)) + 0.5) * 2.0**-52)


def _quantiles(name: str) -> Any:
    def quantile(*arguments: Any) -> Any:
        from scipy import stats  # Slow to import.

        *shape, seed = arguments
        return getattr(stats, name).ppf(
            seed, *([np.floor(shape[0]), shape[1]] if shape[1:] else shape)
        )

    return staticmethod(quantile)


class Spawn(fn.Elementary):
    """Spawn(seed, k): output k of a SplitMix64 generator, as a seed strictly between 0 and 1."""

    numpy = staticmethod(_spawned)


class Draw(fn.Elementary):
    """Its last argument is its seed."""

    def mean(self) -> sp.Expr:
        raise NotImplementedError


class Unit(Draw):
    """Uniform between 0 and 1."""

    numpy = staticmethod(lambda seed: seed)

    def mean(self) -> sp.Expr:
        return sp.S.Half


class Gauss(Draw):
    numpy = staticmethod(
        lambda seed: np.sqrt(-2 * np.log(seed)) * np.cos(2 * np.pi * _spawned(seed, 1))
    )

    def mean(self) -> sp.Expr:
        return sp.S.Zero


class Wait(Draw):
    """Exponential, with mean 1."""

    numpy = staticmethod(lambda seed: -np.log(seed))

    def mean(self) -> sp.Expr:
        return sp.S.One


class QuickWait(fn.Elementary):
    """Wait(Spawn(seed, k)) in law, to six digits, at a fraction of the work."""

    numpy = staticmethod(lambda seed, number: -np.log(_spawned(seed, number)))


class Bernoulli(Draw):
    numpy = staticmethod(lambda p, seed: np.where((p >= 0) & (p <= 1), 1.0 * (seed < p), np.nan))

    def mean(self) -> sp.Expr:
        return self.args[0]


class Count(Draw):
    """A number of individuals."""

    def mean(self) -> sp.Expr:
        return sp.Mul(*self.args[:-1])


class Poisson(Count):
    numpy = _quantiles("poisson")


class Binomial(Count):
    """A fraction of a trial is one more trial, that counts for only so much."""

    numpy = _quantiles("binom")


# By the user's name for it: what its arguments are, and the draw from those and a seed.
LAWS: dict[str, tuple[tuple[str, ...], Callable[..., sp.Expr]]] = {
    "normal": (("mean", "sd"), lambda mean, sd, seed: mean + sd * Gauss(seed)),
    "uniform": (("low", "high"), lambda low, high, seed: low + (high - low) * Unit(seed)),
    "lognormal": (("mu", "sigma"), lambda mu, sigma, seed: fn.Exp(mu + sigma * Gauss(seed))),
    "exponential": (("mean",), lambda mean, seed: mean * Wait(seed)),
    "bernoulli": (("p",), Bernoulli),
    "poisson": (("mean",), Poisson),
    "binomial": (("trials", "p"), Binomial),
}


def at_their_means(expression: sp.Expr) -> sp.Expr:
    """With every draw at its mean, which puts a lognormal at its median."""
    return expression.replace(lambda part: isinstance(part, Draw), lambda draw: draw.mean())
