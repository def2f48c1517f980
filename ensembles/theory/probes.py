"""Scattered states at which to ask the equations what their form does not show."""

from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.constants import Constants
from ensembles.model.draws import LUCK
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME
from ensembles.theory.linearisation import numpy_function
from ensembles.theory.surroundings import with_stationary_environments


@dataclass(frozen=True)
class Probes:
    """`states[point, probe, variable]`, with every species present, and a time for each probe."""

    model: Model
    constants: Constants
    states: Floats
    times: Floats
    # The seed of the draws, at each probe or at all.
    luck: Floats | float = 0.3

    @classmethod
    def around(cls, model: Model, constants: Constants, sizes: Floats, span: float) -> "Probes":
        """`sizes[point, variable]` are typical values. Times lie within the span."""
        random, count = np.random.default_rng(0), 24 + len(model.state)
        count += 2 * max((len(switch.values) for switch in model.switches), default=0)
        shape = (count, len(model.state))
        factors = 10 ** random.uniform(-2, 0, shape)
        factors[1::2] *= 10 ** random.uniform(0, 3, (count // 2, 1))
        # Nothing says in what units an auxiliary variable is.
        offsets = random.normal(size=shape) * 10.0 ** -random.integers(0, 8, shape).clip(3) * 1e3
        signed = sizes[:, None] + offsets * np.maximum(abs(sizes[:, None]), 1)
        states = np.where(model.is_population, sizes[:, None] * factors, signed)
        times = random.uniform(0, span, count)
        states = with_stationary_environments(model, constants, states, random)
        for switch in model.switches:
            # Every regime that lasts, however rare, at an even probe and at an odd one.
            values, shares = (constants.evaluate(own) for own in (switch.values, switch.shares))
            usual = np.take_along_axis(values, shares.argmax(axis=1)[:, None], axis=1)
            lasting = np.where(shares > 0, values, usual).repeat(2, axis=1)
            states[:, : lasting.shape[1], model.state.index(switch.symbol)] = lasting
        times = times.round() if model.is_map else times
        return cls(model, constants, states, times, random.random(count))

    def values(self, entries: Vector, states: Floats, times: Floats | None = None) -> Floats:
        """By (point, probe, entry), at states and times shaped like the probes' own."""
        function, used = numpy_function(entries)
        known = {
            s: v[:, None] if v.ndim else v for s, v in self.constants.values.items() if s in used
        }
        known |= dict(zip(self.model.state, np.moveaxis(states, -1, 0), strict=True))
        known[LUCK] = np.resize(self.luck, states.shape[1])
        return function(known | {TIME: self.times if times is None else times})
