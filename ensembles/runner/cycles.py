"""The period of a run's forcing, and how its saved times fall on that cycle."""

from dataclasses import dataclass, replace

import numpy as np
from sympy import prevprime

from ensembles.arrays import Floats
from ensembles.experiment.timing import Clock
from ensembles.model.constants import Constants
from ensembles.runner.setup import Setup
from ensembles.runner.starts import initial_values
from ensembles.theory.forcing import periods
from ensembles.theory.probes import Probes

# Ten even phases are just enough.
_UNEVEN, _STRIDES_TRIED = 0.1001, 64


def periods_of(setup: Setup, constants: Constants) -> Floats:
    """By point: 0 without forcing, and NaN if it is not known to repeat."""
    model = setup.model
    if model.is_autonomous:
        return np.zeros(constants.size)
    if model.has_delays or any(j.schedule and j.schedule.period is None for j in model.all_jumps):
        return np.full(constants.size, np.nan)
    sizes = abs(initial_values(setup.system, constants, range(1)))
    sizes = sizes.reshape(len(sizes), constants.size, -1).mean(axis=2).T
    span = float(setup.clock.times[-1])
    return periods(Probes.around(model, constants, np.where(sizes > 0, sizes, 1), span))


@dataclass(frozen=True)
class Sampling:
    """Of a cycle, by the saved times after the burn-in. The period is 0 if none is known."""

    clock: Clock
    period: float
    is_map: bool

    @property
    def _phases(self) -> Floats:
        return (self.clock.times[-self.clock.late_saves :] / self.period).round(9) % 1

    @property
    def is_uneven(self) -> bool:
        if not self.period:
            return False
        whole = np.arange(count := min(round(self.period), 1000) if self.is_map else 1000) / count
        return _distance(self._phases, whole.round(9)) > _UNEVEN

    @property
    def imbalance(self) -> float:
        """How differently the window's halves sample it."""
        if not self.period or (half := self.clock.late_saves // 2) == 0:
            return 0
        return _distance(self._phases[:half], self._phases[half:])

    def better(self) -> float | None:
        """A `save_every` that samples it evenly. For an unknown cycle, a prime stride should."""
        clock = self.clock
        if not self.period:
            prime = int(prevprime(clock.save_stride)) if clock.save_stride > 11 else 1
            return float(clock.time_of(np.array(prime))) if prime < clock.save_stride else None
        for stride in np.unique(np.geomspace(1, clock.save_stride, _STRIDES_TRIED).astype(int))[
            ::-1
        ]:
            other = replace(self, clock=replace(clock, save_stride=int(stride)))
            if other.clock.saves < 20_000 and not other.is_uneven and other.imbalance < 0.03:
                return float(clock.time_of(stride))
        return None


def _distance(first: Floats, second: Floats) -> float:
    """Kuiper's: the most by which two samples' shares differ on any arc of a circle."""
    both = np.append(first, second)
    one, other = (
        np.searchsorted(np.sort(own), both, "right") / len(own) for own in (first, second)
    )
    return float(np.ptp(one - other))
