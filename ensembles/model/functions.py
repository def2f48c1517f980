"""The functions that expressions may hold.

They are our own SymPy classes because SymPy's rewrite themselves on sight: its powers can
take hours on long decimals, and its Max and Piecewise are slow and lose NaN. These stay as
written, and fold only plain numbers. A condition is a number too: 1 or 0.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import sympy as sp

INFINITY = sp.Integer(10) ** 400  # rounds to ∞
_ENDS = (INFINITY, -INFINITY)


class Elementary(sp.Function):
    """A function with a NumPy form and a derivative in each argument."""

    numpy: ClassVar[Callable[..., Any]]

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        if not all(argument.is_Rational and argument not in _ENDS for argument in arguments):
            return None
        with np.errstate(all="ignore"):
            value = float(cls.numpy(*(np.float64(float(argument)) for argument in arguments)))
        return sp.Rational(repr(value)) if math.isfinite(value) else sp.nan

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr | int, ...]:
        """The partial derivatives, one for each argument."""
        return (0,) * len(arguments)


class Exp(Elementary):
    numpy = np.exp

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        return (self,)


class QuickExp(Exp):
    """A third cheaper in a kernel, and 0 where the result would be denormal."""


class Log(Elementary):
    numpy = np.log

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        return (1 / arguments[0],)


class Expm1(Elementary):
    numpy = np.expm1

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        return (Exp(*arguments),)


class Log1p(Elementary):
    numpy = np.log1p

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        return (1 / (1 + arguments[0]),)


class Log10(Elementary):
    numpy = np.log10

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        return (1 / (Log(10) * arguments[0]),)


class Sin(Elementary):
    numpy = np.sin

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        return (Cos(*arguments),)


class Cos(Elementary):
    numpy = np.cos

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        return (-Sin(*arguments),)


class Tanh(Elementary):
    numpy = np.tanh

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        return (1 - self**2,)


class Sqrt(Elementary):
    numpy: ClassVar[Callable[..., Any]] = np.sqrt

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        # As √u / 2u, the slope cancels against a factor u, and a kernel reads 0/0 as 0.
        return (self / (2 * arguments[0]),)


class NoiseRoot(Sqrt):
    """The root of a variance, which is zero where a step has made the variance negative."""

    numpy = staticmethod(lambda variance: np.sqrt(np.maximum(variance, 0.0)))


class Power(Elementary):
    """A power whose exponent is not a small whole number."""

    numpy = np.power

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        base, exponent = arguments
        return (exponent * self / base, self * Log(base))


class Abs(Elementary):
    numpy = np.abs

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        return (Where(Less(arguments[0], 0), -1, 1),)


class Min(Elementary):
    numpy = np.minimum

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        second = Less(arguments[1], arguments[0])
        return (1 - second, second)


class Max(Elementary):
    numpy = np.maximum

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr, ...]:
        second = Less(*arguments)
        return (1 - second, second)


class IfFinite(Elementary):
    """IfFinite(a, b) is b, or NaN if a is not finite: it keeps a blow-up from being hidden."""

    numpy = staticmethod(lambda a, b: a * 0.0 + b)


class Past(Elementary):
    """Past(i, t, lag): the value of variable i at t − lag. Only an engine can know it."""

    numpy = staticmethod(lambda _, t, lag: np.nan * (t - lag))


class Discontinuous(Elementary):
    """A function that jumps, which its slopes do not show."""


class Floor(Discontinuous):
    numpy = np.floor


class Ceil(Discontinuous):
    numpy = np.ceil


class Sign(Discontinuous):
    numpy = np.sign


class Mod(Discontinuous):
    """The remainder, with the sign of the divisor."""

    numpy = np.mod

    def slopes(self, *arguments: sp.Expr) -> tuple[sp.Expr | int, ...]:
        dividend, divisor = arguments
        return (1, -Floor(dividend / divisor))


class Condition(Discontinuous):
    """1 where it holds, else 0."""


class Less(Condition):
    numpy = staticmethod(lambda a, b: 1.0 * (a < b))


class AtMost(Condition):
    numpy = staticmethod(lambda a, b: 1.0 * (a <= b))


class Equal(Condition):
    numpy = staticmethod(lambda a, b: 1.0 * (a == b))


class And(Condition):
    numpy = staticmethod(lambda a, b: 1.0 * ((a != 0) & (b != 0)))


class Or(Condition):
    numpy = staticmethod(lambda a, b: 1.0 * ((a != 0) | (b != 0)))


class Not(Condition):
    numpy = staticmethod(lambda a: 1.0 * (a == 0))


class Where(Elementary):
    """Where(condition, a, b). The branch not taken may be NaN without harm."""

    numpy = staticmethod(lambda condition, a, b: np.where(condition != 0, a, b))

    @classmethod
    def eval(cls, *arguments: sp.Expr) -> sp.Expr | None:
        condition, taken, otherwise = arguments
        if condition.is_Rational:
            return taken if condition != 0 else otherwise
        return taken if taken == otherwise else None


_LARGEST_PLAIN_EXPONENT = 64


def power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    """base^exponent, in the form that is cheapest to evaluate."""
    if exponent.is_Integer and abs(exponent) <= _LARGEST_PLAIN_EXPONENT:
        return base**exponent
    if abs(exponent) == sp.S.Half:
        return Sqrt(base) ** (2 * exponent)
    return Power(base, exponent)
