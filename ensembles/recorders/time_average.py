"""The average over the window after the burn-in, and how it changes within that window."""

from collections.abc import Iterator

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.equations import Model
from ensembles.model.subjects import Subject
from ensembles.recorders.recorder import Integral, Output, Reading, Recorder, Tally

_OF_A_VARIABLE = (
    Output("time_average", "the average over every step after burn_in"),
    Output(
        "time_average_trend",
        "the average over the second half of that window less that over the first",
    ),
)


class TimeAverage(Recorder):
    def outputs(self, subject: Subject, model: Model) -> tuple[Output, ...]:
        if subject.variable:
            return _OF_A_VARIABLE
        return (Output("observed", "time averages of [observe]"),)

    def step(self, reading: Reading) -> Iterator[Integral]:
        yield Integral(reading.value, (reading.slot("first_half"), reading.slot("second_half")))

    def results(self, tally: Tally) -> tuple[Floats, ...]:
        first, second = tally.slot("first_half"), tally.slot("second_half")
        start, middle, end = tally.clock.window
        with np.errstate(all="ignore"):
            trend = second / (end - middle) - first / (middle - start)
            return (first + second) / (end - start), trend
