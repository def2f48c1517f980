"""Scattered states at which to ask the equations what their form does not show."""

from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.constants import Constants
from ensembles.model.draws import LUCK
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import TIME
from ensembles.model.variables import Kind
from ensembles.theory.linearisation import numpy_function
from ensembles.theory.seasons import cycles_in, forced_parts
from ensembles.theory.surroundings import with_stationary_environments

_TRIALS, _MOST_PARTS = 2**13, 32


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
        probes = cls(model, constants, states, times, random.random(count))
        return probes._with_extremes(span, random) if forced_parts(model) else probes

    def _with_extremes(self, span: float, random: np.random.Generator) -> "Probes":
        """With more, at the least and the greatest of each forced part.

        What happens only in a short season, or in a rare year, then shows.
        """
        model, parts, count = self.model, forced_parts(self.model), self.states.shape[1]
        is_outer = [v.kind is Kind.ENVIRONMENT for v in model.variables]
        luck, phases, rows = random.random(_TRIALS), random.random(_TRIALS), []
        cycles = cycles_in(model)
        for point, own in enumerate(self.states):
            here = self.constants.take(np.array([point]))
            spans = abs(np.append(here.evaluate(cycles), span))
            times = phases * np.resize(spans[np.isfinite(spans)], _TRIALS)
            times = times.round() if model.is_map else times
            states = np.resize(own, (1, _TRIALS, own.shape[1]))
            states = with_stationary_environments(model, here, states, np.random.default_rng(0))
            values = np.nan_to_num(
                Probes(model, here, states, times, luck).values(parts, states)[0]
            )
            picks = np.unique([values.argmin(axis=0), values.argmax(axis=0)])
            # Each at an even probe and at an odd one.
            picks = np.resize(picks, 2 * min(len(parts), _MOST_PARTS)).repeat(2)
            more = np.where(is_outer, states[0, picks], own[np.arange(len(picks)) % count])
            rows.append(((more, own), (times[picks], self.times), (luck[picks], self.luck)))
        states, times, luck = (
            np.array(list(map(np.concatenate, k))) for k in zip(*rows, strict=True)
        )
        return Probes(model, self.constants, states, times, luck)

    def values(self, entries: Vector, states: Floats, times: Floats | None = None) -> Floats:
        """By (point, probe, entry), at states and times shaped like the probes' own."""
        function, used = numpy_function(entries)
        known = {
            s: v[:, None] if v.ndim else v for s, v in self.constants.values.items() if s in used
        }
        known |= dict(zip(self.model.state, np.moveaxis(states, -1, 0), strict=True))
        known[LUCK] = np.tile(
            self.luck, states.shape[1] // self.states.shape[1] if np.ndim(self.luck) else 1
        )
        return function(known | {TIME: self.times if times is None else times})
