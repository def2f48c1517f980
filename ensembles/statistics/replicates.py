"""What independent replicates of split paths found, and its place in a row of numbers."""

from dataclasses import dataclass, fields

import numpy as np

from ensembles.arrays import Floats

TASKS, REPLICATES, SAMPLED = 4, 7, 48


@dataclass(frozen=True)
class Replicates:
    """Views into rows, by replicate on the first axes. NaN for what was not run."""

    # What the rows were run with; other rows must be run again.
    signature: Floats
    work: Floats
    is_halved: Floats
    # By t_end: the subject's risk, that of its being lost first, and the weight that failed.
    risk: Floats
    first_risk: Floats
    failed: Floats
    # The effective number of starting paths from which the risk descends.
    founders: Floats
    # Of the long run, until its window opens: the mean time lived, and the share still alive.
    lived: Floats
    alive: Floats
    period: Floats
    # By half of that window: the rates of being lost first, and of failing.
    rates: Floats
    failure_rates: Floats
    # Of the survivors, by half and then variable.
    means: Floats
    variances: Floats
    # By (draw, variable).
    sample: Floats

    @staticmethod
    def shapes(variables: int) -> list[tuple[int, ...]]:
        later = [(2,), (2,), (2, variables), (2, variables), (SAMPLED, variables)]
        return [()] * (len(fields(Replicates)) - len(later)) + later

    @classmethod
    def width(cls, variables: int) -> int:
        return sum(int(np.prod(shape)) for shape in cls.shapes(variables))

    @classmethod
    def within(cls, rows: Floats, variables: int) -> "Replicates":
        shapes = cls.shapes(variables)
        parts = np.split(rows, np.cumsum([int(np.prod(shape)) for shape in shapes])[:-1], axis=-1)
        return cls(*(p.reshape(*rows.shape[:-1], *s) for p, s in zip(parts, shapes, strict=True)))
