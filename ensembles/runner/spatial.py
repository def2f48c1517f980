"""Reaction–diffusion paths, by Strang splitting.

The reaction is one step of the chosen scheme in every cell, on the vector kernel. Diffusion is
solved exactly for the grid's Laplacian, so it sets no limit on the step.
"""

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.kernel import cancellation
from ensembles.kernel.evaluator import evaluate
from ensembles.kernel.normals import NormalSource, Randomness
from ensembles.kernel.path_code import TINY
from ensembles.kernel.paths import Paths
from ensembles.model import functions as fn
from ensembles.model.constants import Constants
from ensembles.model.equations import Vector
from ensembles.model.scope import TIME
from ensembles.runner.diffusion import Diffusion
from ensembles.runner.field_record import FieldRecord
from ensembles.runner.setup import Setup
from ensembles.runner.starts import floored, initial_values
from ensembles.schemes.boundary import guard
from ensembles.schemes.update import DT, Stages, Update, normals

# Fields stepped together: enough to hide Python's overhead, few enough to stay in cache.
_CELLS_AT_ONCE = 2**14
_STEPS_DRAWN = 64


def run_fields(
    setup: Setup, constants: Constants, paths: range, randomness: Randomness, kept: int
) -> Paths:
    """Summaries are of the spatial mean. `fields` holds each point's first `kept` paths."""
    assert setup.spec.space
    batch = max(1, _CELLS_AT_ONCE // math.prod(setup.spec.space.cells))
    together = max(1, batch // len(paths))
    parts = [
        _Fields(
            setup,
            constants.take(np.arange(point, min(point + together, constants.size))),
            paths[first : first + batch],
            randomness,
            max(0, kept - first),
        ).run()
        for point in range(0, constants.size, together)
        for first in range(0, len(paths), batch)
    ]
    return Paths.joined(parts)


@lru_cache(maxsize=32)
def _reaction(update: Update, at_zero: str) -> tuple[Vector, Stages, tuple[sp.Symbol, ...]]:
    """One step's new densities and then its hits of zero, their stages, and the hits so far."""
    step = guard(update, at_zero)
    if not update.in_logs:
        return (*step.values, *step.hits), step.all_stages, step.earlier_hits
    logs = zip(update.coordinates, map(fn.Log, update.model.state), strict=True)
    return (*map(fn.Exp, step.values), *step.hits), (*logs, *step.all_stages), step.earlier_hits


class _Fields:
    """A batch of paths. Arrays are by (species, path), then cells."""

    def __init__(
        self, setup: Setup, constants: Constants, paths: range, randomness: Randomness, kept: int
    ) -> None:
        space, model, dt = setup.spec.space, setup.model, setup.clock.dt
        assert space
        self._setup, self._model, self._cells = setup, model, math.prod(space.cells)
        self._u, clipped = floored(setup.system, initial_values(setup.system, constants, paths))
        self._cell_hits = np.zeros(self._u.shape)
        by_row = constants.repeated(len(paths)).adding({DT: dt})
        self._values, self._swept = dict(by_row.repeated(self._cells).values), by_row.varying
        self._correlation = by_row.evaluate(tuple(rho for *_, rho in model.correlated_pairs)).T
        mobility = by_row.evaluate(setup.system.mobility).T
        self._half, self._whole = Diffusion(space, mobility, dt / 2), Diffusion(space, mobility, dt)
        numbers = np.tile(np.array(paths), constants.size)
        self._noise = NormalSource(randomness, numbers, model.sources)
        target = by_row.evaluate(model.equilibrium).T
        self._record = FieldRecord(
            setup, self._u, clipped, target, np.flatnonzero(numbers - paths.start < kept)
        )

    def run(self) -> Paths:
        steps = self._setup.clock.steps
        with np.errstate(all="ignore"):
            for first in range(0, steps, _STEPS_DRAWN):
                cancellation.check()
                for step, shocks in zip(
                    range(first, steps), self._noise.draw(_STEPS_DRAWN), strict=False
                ):
                    self._observe(step)
                    self._advance(step, shocks)
            self._observe(steps)
        return self._record.paths()

    def _at_cells(
        self,
        expressions: Vector,
        u: Floats,
        step: int,
        extra: dict[sp.Symbol, Floats],
        stages: Stages = (),
    ) -> Floats:
        state = dict(zip(self._model.state, u.reshape(len(u), -1), strict=True))
        values = self._values | state | extra | {TIME: np.asarray(step * self._setup.clock.dt)}
        results = evaluate(expressions, values, u[0].size, stages, self._swept)
        return results.reshape(-1, *u.shape[1:])

    def _advance(self, step: int, shocks: Floats) -> None:
        """The closing half step of diffusion is left for the next step, or for `_observe`."""
        outputs, stages, earlier = _reaction(self._setup.update, self._setup.spec.run.at_zero)
        extra = dict(zip(normals(self._model), np.repeat(shocks, self._cells, axis=1), strict=True))
        extra |= dict(zip(earlier, self._cell_hits.reshape(len(earlier), -1), strict=True))
        spread = (self._whole if step else self._half)(self._u)
        self._u, hits = np.split(self._at_cells(outputs, spread, step, extra, stages), 2)
        if hits.any():
            self._cell_hits += hits
            self._record.hits += hits.any(axis=self._record.axes)

    def _observe(self, step: int) -> None:
        record, u = self._record, self._u
        # Diffusion keeps the mean, so most steps need not finish theirs.
        means = mean = u.mean(axis=record.axes)
        record.watch(step, mean, *self._motion(step))
        gone = (abs(mean) < TINY) & (
            mean != 0
        ) | record.extinct & self._setup.spec.persistence.absorb
        u[gone], mean[gone] = 0, 0
        observables = tuple(self._setup.system.observables.values())
        if step and (observables or record.saves_at(step)):
            u = self._half(u)
        if observables:
            observed = self._at_cells(observables, u, step, {}).mean(axis=record.axes)
            means = np.concatenate([mean, observed])
        record.accumulate(step, means)
        if record.saves_at(step):
            record.save(step, mean, u)

    def _motion(self, step: int) -> tuple[Floats | float, Floats | float]:
        """The drift and the variance of each spatial mean; without noise neither matters."""
        model = self._model
        if not model.sources:
            return 0.0, 0.0
        entries = tuple(entry for vector in (model.ito_drift, *model.diffusion) for entry in vector)
        means = self._at_cells(entries, self._u, step, {}).mean(axis=self._record.axes)
        growth, *g = means.reshape(-1, *self._u.shape[:2])
        pairs = zip(model.correlated_pairs, self._correlation, strict=True)
        return growth, np.maximum(sum(rho * g[j] * g[k] for (j, k, _), rho in pairs), 0)
