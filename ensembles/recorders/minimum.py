"""The least value at any step."""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.model import functions as fn
from ensembles.model.equations import Model
from ensembles.model.subjects import Subject
from ensembles.recorders.recorder import Output, Reading, Recorder, Rule, Start, Tally


def lesser(new: sp.Expr, so_far: sp.Expr) -> sp.Expr:
    """One instruction, and a new value of NaN changes nothing."""
    return fn.Where(fn.Less(new, so_far), new, so_far)


class Minimum(Recorder):
    def outputs(self, subject: Subject, model: Model) -> tuple[Output, ...]:
        return (Output("minimum", "the least value at any step"),) if subject.variable else ()

    def slots(self, start: Start) -> Mapping[str, Floats]:
        return {"minimum": start.coordinate}

    def step(self, reading: Reading) -> Iterator[Rule]:
        minimum = reading.slot("minimum")
        yield Rule.setting(minimum, lesser(reading.coordinate, minimum))

    def results(self, tally: Tally) -> tuple[Floats, ...]:
        # exp(ln x) can miss x by a bit, and the start is known exactly.
        return (np.minimum(tally.value_of(tally.slot("minimum")), tally.initial),)
