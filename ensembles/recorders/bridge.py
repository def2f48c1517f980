"""What a path did between two steps, taken as a Brownian bridge between their ends."""

import sympy as sp

from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.draws import KEY, QuickWait
from ensembles.recorders.minimum import lesser
from ensembles.recorders.recorder import Reading
from ensembles.schemes.update import DT, NOW

_SEEDS_A_STEP = 2**16


class Bridge:
    """From when the subject was last watched. That can be now, and it then has no length."""

    def __init__(self, reading: Reading) -> None:
        assert reading.variance is not None
        self._reading, self._end = reading, reading.coordinate
        self.start, self.began = reading.slot("last_seen"), reading.slot("last_seen_at")
        self._variance = reading.variance * DT * (NOW - self.began)
        if not reading.in_logs and self._end in symbols_of(reading.variance):
            # The noise that counts is that on the way down.
            middle = (self.start + self._end + 2 * self.lowest) / 4
            middle = fn.Max(middle, 0) if reading.subject.is_population else middle
            self._variance = self._variance.xreplace({self._end: middle})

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
