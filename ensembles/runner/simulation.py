"""Run any set of an experiment's paths from start to end, on whichever engine its setup needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ensembles.arrays import Flags, Floats
from ensembles.engines.engine import Starts
from ensembles.engines.state import PathState, Series
from ensembles.kernel.moments import padded_empty
from ensembles.kernel.normals import Randomness
from ensembles.kernel.streams import Purpose
from ensembles.model.constants import Constants
from ensembles.runner.parameters import drawn_values, path_constants
from ensembles.runner.setup import Setup
from ensembles.runner.starts import floored, initial_values
from ensembles.store.layout import DRAWS


@dataclass(frozen=True)
class Paths:
    """What is kept of finished paths. `outputs` are by (path, variable or observable)."""

    series: Series
    outputs: Mapping[str, Floats]

    def part(self, rows: slice) -> "Paths":
        """Of well-mixed paths."""
        series = Series(self.series.steps, self.series.states[rows], self.series.squares[rows])
        return Paths(series, {name: values[rows] for name, values in self.outputs.items()})

    @property
    def failed(self) -> Flags:
        return np.isnan(self.series.states[:, -1, 0])

    @property
    def extinction_times(self) -> Floats:
        """By (path, subject), as far as the last kind of subject that has a threshold."""
        parts = [self.outputs.get("extinction_time", np.full(self.outputs["final"].shape, np.nan))]
        parts += [
            times for name, times in self.outputs.items() if name == "observed_extinction_time"
        ]
        return np.concatenate(parts, axis=1)


def simulate(
    setup: Setup,
    constants: Constants,
    paths: range,
    *,
    halved: bool = False,
    fields: int = 0,
    twins: bool = False,
) -> Paths:
    """The given paths at each point of `constants`, a point's paths together.

    With `halved`, they follow the same Brownian paths at half the step. `fields` is how many
    of each point's paths have their spatial fields saved. `twins` share the paths' drawn
    parameters, and nothing else.
    """
    if len(paths) > 1 and not setup.is_random:
        one = simulate(setup, constants, paths[:1], halved=halved, fields=min(fields, 1))
        return _joined([one], len(paths), fields)
    engine, batch = setup.engine, setup.engine.paths_at_once(setup.problem, setup.clock, constants)

    def finished(constants: Constants, paths: range, fields: int) -> Paths:
        start = begin(setup, constants, paths, halved=halved, fields=fields, twins=twins)
        return kept_of(setup, engine.advance(start))

    if batch is None:
        return finished(constants, paths, fields)
    together = max(1, batch // len(paths))
    parts = [
        finished(
            constants.take(np.arange(point, min(point + together, constants.size))),
            paths[first : first + batch],
            fields - first,
        )
        for point in range(0, constants.size, together)
        for first in range(0, len(paths), batch)
    ]
    return _joined(parts)


def kept_of(setup: Setup, state: PathState) -> Paths:
    assert state.series
    ends = {"initial": state.initial, "final": state.values}
    if setup.spec.drawn:
        ends[DRAWS.name] = drawn_values(setup.system, state.constants)
    return Paths(state.series, ends | setup.engine.results(state))


def begin(
    setup: Setup,
    constants: Constants,
    paths: range,
    *,
    halved: bool = False,
    fields: int = 0,
    twins: bool = False,
) -> PathState:
    """As for `simulate`, the paths before their first step."""
    values = initial_values(setup.system, constants, paths, twins).swapaxes(0, 1)
    values, clipped = floored(setup.model, values)
    numbers = np.tile(np.arange(paths.start, paths.stop), constants.size)
    randomness = Randomness(setup.spec.run.seed, halved=halved)
    if twins:
        randomness = replace(randomness, stream=(Purpose.SENSITIVITY,))
    starts = Starts(values, numbers, randomness, clipped, numbers - paths.start < fields)
    clock = setup.clock.halved() if halved else setup.clock
    own = path_constants(setup.system, constants, paths)
    problem = setup.problem
    if halved and problem.scheme.halved:
        problem = replace(problem, scheme=problem.scheme.halved)
    return setup.engine.start(problem, clock, own, starts)


def _joined(parts: Sequence[Paths], copies: int = 1, field_copies: int = 1) -> Paths:
    """The parts one after another, each path `copies` times."""

    def join(arrays: Sequence[Floats], count: int = copies) -> Floats:
        rows = np.concatenate(arrays)
        whole = padded_empty(len(rows) * count, *rows.shape[1:])
        whole.reshape(len(rows), count, *rows.shape[1:])[:] = rows[:, None]
        return whole

    series = [part.series for part in parts]
    uneven = [s.unevenness for s in series if s.unevenness is not None]
    fields = [s.fields for s in series if s.fields is not None]
    return Paths(
        Series(
            series[0].steps,
            join([s.states for s in series]),
            join([s.squares for s in series]),
            join(uneven) if uneven else None,
            join(fields, field_copies) if fields else None,
        ),
        {name: join([part.outputs[name] for part in parts]) for name in parts[0].outputs},
    )
