"""The recent past of the delayed variables: a ring with one entry for each step.

An entry is a parabola over the step: its two ends and its bend. So a jump at the end of a step
stays sharp, and Runge–Kutta keeps its order at the middle of one.
"""

from collections.abc import Sequence

import numpy as np

from ensembles.kernel.builder import Function
from ensembles.kernel.values import LANES, Operand, Value

START, END, BEND, COLUMNS = range(4)
_LANE_NUMBERS = np.arange(LANES, dtype=float).tobytes()
# Of a step: how far a time is moved inwards, so that it finds the side of a jump that it is on.
_INWARDS = 1e-6


class History:
    """The argument `history` is by (tile, step of the ring, delayed variable, column, lane)."""

    def __init__(self, code: Function, delayed: Sequence[int], first_path: Operand) -> None:
        self._code, self._delayed = code, list(delayed)
        self._width, self.length = len(delayed) * COLUMNS, code.integer_argument("history_length")
        self.ring = code.array_argument("history").at(self.length * self._width * first_path)

    def write(self, step: Value, i: int, column: int, value: Value) -> None:
        entry = (step - step / self.length * self.length) * self._width
        self.ring.store((entry + (self._delayed.index(i) * COLUMNS + column)) * LANES, value)

    def read(self, step: Value, dt: Value, i: int, time: Value, lag: Value) -> Value:
        """`time` lies within the step. Before the first one, the ring holds the start."""
        position, length = (time - lag) / dt, time.like(self.length.to("double"))
        inwards = (time / dt - step.to("double")).fma(-2 * _INWARDS, _INWARDS)
        earlier = (position + inwards).floor().greater(-1.0).lesser((step - 1).to("double"))
        share = position - earlier
        entry = earlier - (earlier / length).floor() * length
        lanes = self._code.constant_array("lanes", _LANE_NUMBERS).load(0, LANES)
        place = entry.fma(float(self._width * LANES), lanes)
        own = self.ring.at(self._delayed.index(i) * COLUMNS * LANES)
        start, end, bend = (own.at(k * LANES).gather(place) for k in (START, END, BEND))
        value = bend.fma(1.0 - share, end - start).fma(share, start)
        # Rounding must not take what ends at zero below it.
        return ((start >= 0.0) & (end >= 0.0) & (value < 0.0)).select(0.0, value)
