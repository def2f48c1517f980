"""What a path did between two steps, taken as a Brownian bridge between their ends."""

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.draws import KEY, QuickWait
from ensembles.model.equations import Model, Vector
from ensembles.model.subjects import Subject
from ensembles.model.variables import Variable
from ensembles.recorders.minimum import lesser
from ensembles.recorders.recorder import Reading
from ensembles.schemes.update import DT, NOW

_SEEDS_A_STEP = 2**16
# With more, each moves the variance little, and the expressions grow with the square.
_MOST_LEANING = 6


def noise_of_coordinate(model: Model, subject: Subject, in_logs: bool) -> Vector:
    if not subject.variable:
        return model.noise_on(subject.value)
    return (model.log_noise_of if in_logs else model.noise_of)(subject.index)


def leanings(model: Model, subject: Subject, in_logs: bool) -> tuple[tuple[Variable, sp.Expr], ...]:
    """For each variable in the variance of the subject's coordinate, its regression on that."""
    noise = noise_of_coordinate(model, subject, in_logs)
    variance, found = model.variance_rate(noise), []
    for i, variable in enumerate(model.variables):
        if variable.symbol in symbols_of(variance):
            own = model.noise_of(i)
            shared = sp.Add(*(rho * own[j] * noise[k] for j, k, rho in model.correlated_pairs))
            if i == subject.index:
                found.append((variable, variable.symbol if in_logs else sp.S.One))
            elif shared != 0:
                found.append((variable, fn.Where(fn.Less(0, variance), shared / variance, 0)))
    return tuple(own for own in found if len(found) <= _MOST_LEANING or own[0] == subject.variable)


class Bridge:
    """From when the subject was last watched. That can be now, and it then has no length."""

    def __init__(self, reading: Reading) -> None:
        assert reading.variance is not None
        self._reading, self._end = reading, reading.coordinate
        self.start, self.began = reading.slot("last_seen"), reading.slot("last_seen_at")
        span = DT * (NOW - self.began)
        self._variance = reading.variance * span
        if reading.leanings:
            # The noise that counts is that on the way down.
            fall = (self.start + 2 * self.lowest - 3 * self._end) / 4
            there = {v: v.symbol + leaning * fall for v, leaning in reading.leanings}
            floored = {v.symbol: fn.Max(x, 0) if v.is_population else x for v, x in there.items()}
            self._variance = reading.variance.xreplace(floored) * span

    @property
    def lowest(self) -> sp.Expr:
        """A draw of its minimum (Glasserman 2004, 6.4)."""
        if self._variance == 0:
            return self._end
        luck = QuickWait(KEY, _SEEDS_A_STEP * NOW + self._reading.draws_with)
        rise = self._end - self.start
        depth = rise + fn.Sqrt(rise**2 + 2 * self._variance * luck)
        return lesser(self._end - depth / 2, self._end)

    def time_of_passing(self, barrier: sp.Expr) -> sp.Expr:
        """The mean, given that it passes. That is a Mills ratio, here to 1% (Boyd 1959)."""
        pi, above = sp.Rational(355, 113), self.start - barrier
        way = above + fn.Abs(self._end - barrier)
        share = pi * above / ((pi - 1) * way + fn.Sqrt(way**2 + 2 * pi * self._variance))
        return NOW - (NOW - self.began) * (1 - fn.Max(lesser(share, sp.S.One), 0))
