"""Reaction–diffusion paths, by Strang splitting.

The reaction is one step of the chosen scheme in every cell, on the vector kernel. Diffusion is
solved exactly for the grid's Laplacian by a cosine transform, so it sets no limit on the step.
"""

import math
from dataclasses import fields as dataclass_fields
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.kernel import cancellation
from ensembles.kernel.evaluator import evaluate
from ensembles.kernel.moments import padded_empty
from ensembles.kernel.normals import NormalSource, Randomness
from ensembles.kernel.path_code import TINY
from ensembles.kernel.paths import Paths
from ensembles.model import functions as fn
from ensembles.model.constants import Constants
from ensembles.model.equations import Vector
from ensembles.model.scope import TIME
from ensembles.runner.setup import Setup
from ensembles.runner.starts import initial_values
from ensembles.schemes.boundary import BARRIER_SHIFT, guard
from ensembles.schemes.update import DT, Stages, Update, normals
from ensembles.theory.modes import grid_decay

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
    joined = {}
    for name in (field.name for field in dataclass_fields(Paths) if field.name != "log_final"):
        pieces = [getattr(part, name) for part in parts]
        whole = padded_empty(sum(map(len, pieces)), *pieces[0].shape[1:])
        joined[name] = np.concatenate(pieces, out=whole)
    return Paths(**joined)


@lru_cache(maxsize=32)
def _reaction(update: Update, at_zero: str) -> tuple[Vector, Stages, tuple[sp.Symbol, ...]]:
    """One step's new densities and then its hits of zero, their stages, and the hits so far."""
    step = guard(update, at_zero)
    if not update.in_logs:
        return (*step.values, *step.hits), step.stages, step.earlier_hits
    logs = zip(update.coordinates, map(fn.Log, update.model.state), strict=True)
    return (*map(fn.Exp, step.values), *step.hits), (*logs, *step.stages), step.earlier_hits


class _Fields:
    """A batch of paths. Arrays are (species, path), then the cells."""

    def __init__(
        self, setup: Setup, constants: Constants, paths: range, randomness: Randomness, kept: int
    ) -> None:
        space = setup.spec.space
        assert space
        self._setup, self._clock, self._model = setup, setup.clock, setup.model
        self._allow = setup.spec.run.at_zero == "allow"
        self._u = initial_values(setup.system, constants, paths)
        self._n, self._rows = self._u.shape[:2]
        self._axes, self._cells = tuple(range(2, self._u.ndim)), math.prod(space.cells)
        self._hits = np.array((self._u < 0).any(axis=self._axes) & (not self._allow), dtype=float)
        self._u = self._u if self._allow else np.maximum(self._u, 0)
        by_row = constants.take(np.repeat(np.arange(constants.size), len(paths)))
        self._values = {
            s: np.repeat(v, self._cells) if v.ndim else v for s, v in by_row.values.items()
        }
        self._values[DT] = np.asarray(self._clock.dt)
        self._target = by_row.evaluate(self._model.equilibrium).T.reshape(self._shape_of_means)
        self._correlation = by_row.evaluate(tuple(rho for *_, rho in self._model.correlated_pairs))
        mobility = constants.evaluate(setup.system.mobility).T
        exponent = np.multiply.outer(mobility, grid_decay(space) * -self._clock.dt / 2)
        half = evaluate((fn.Exp(TIME),), {TIME: exponent.ravel()}, exponent.size)
        self._half = np.repeat(half.reshape(exponent.shape), len(paths), axis=1)
        self._whole = self._half**2
        self._still = np.repeat(mobility == 0, len(paths), axis=1)
        numbers = np.tile(np.array(paths), constants.size)
        self._noise = NormalSource(randomness, numbers, self._model.sources)
        self._kept = np.flatnonzero(numbers - paths.start < kept)

    @property
    def _shape_of_means(self) -> tuple[int, ...]:
        return (self._n, self._rows, *[1] * len(self._axes))

    def _at_cells(
        self,
        expressions: Vector,
        u: Floats,
        step: int,
        extra: dict[sp.Symbol, Floats],
        stages: Stages = (),
    ) -> Floats:
        state = dict(zip(self._model.state, u.reshape(self._n, -1), strict=True))
        values = self._values | state | extra | {TIME: np.asarray(step * self._clock.dt)}
        result = evaluate(expressions, values, self._rows * self._cells, stages)
        return result.reshape(len(expressions), *u.shape[1:])

    def _diffuse(self, u: Floats, factor: Floats) -> Floats:
        from scipy.fft import dctn, idctn

        modes = dctn(u, axes=self._axes)
        modes *= factor
        spread: Floats = idctn(modes, axes=self._axes, overwrite_x=True)
        spread[self._still] = u[self._still]
        # Exact diffusion keeps a field positive; only the transform's rounding does not.
        return spread if self._allow else np.maximum(spread, 0, out=spread)

    def _deviation(self, u: Floats, step: int) -> Floats | float:
        """The standard deviation of one step of each spatial mean."""
        model = self._model
        if not model.sources:
            return 0.0
        entries = tuple(entry for column in model.diffusion for entry in column)
        g = (
            self._at_cells(entries, u, step, {})
            .mean(axis=self._axes)
            .reshape(-1, self._n, self._rows)
        )
        pairs = zip(model.correlated_pairs, self._correlation.T, strict=True)
        variance = sum(rho * g[j] * g[k] for (j, k, _), rho in pairs)
        return np.asarray(np.sqrt(np.maximum(variance, 0) * self._clock.dt))

    def run(self) -> Paths:
        with np.errstate(all="ignore"):
            return self._run()

    def _run(self) -> Paths:
        setup, clock, u = self._setup, self._clock, self._u
        outputs, stages, earlier = _reaction(setup.update, setup.spec.run.at_zero)
        observables = tuple(setup.system.observables.values())
        thresholds = np.array(setup.thresholds)[:, None]
        initial = u.mean(axis=self._axes)
        minimum, lowest = initial.copy(), np.where(initial == 0, np.inf, initial)
        extinction = np.full(initial.shape, np.nan)
        sums = np.zeros((2, self._n + len(observables), self._rows))
        windows = [(clock.burn_in_steps, clock.midpoint), (clock.midpoint, clock.steps)]
        slots = {int(step): slot for slot, step in enumerate(clock.saved_steps)}
        saved, uneven = np.empty((2, self._rows, clock.saves, self._n))
        squares = np.empty((self._rows, clock.saves))
        fields = np.empty((len(self._kept), clock.saves, self._n, *u.shape[2:]))
        cell_hits = np.zeros(u.shape)
        failed = np.zeros(self._rows, dtype=bool)
        # After the first step `u` lags by half a step of diffusion, which keeps the mean.
        for step in range(clock.steps + 1):
            mean = u.mean(axis=self._axes)
            failed |= ~np.isfinite(mean).all(axis=0)
            reach = mean - float(BARRIER_SHIFT) * self._deviation(u, step)
            reach = np.where((lowest < np.inf) | (reach > thresholds), reach, np.inf)
            lowest = np.minimum(lowest, reach)
            extinction[(reach <= thresholds) & np.isnan(extinction) & ~failed] = step
            gone = (abs(mean) < TINY) & (mean != 0)
            gone |= ~np.isnan(extinction) & setup.spec.persistence.absorb
            u[gone], mean[gone] = 0, 0
            minimum = np.minimum(minimum, mean)
            now = self._diffuse(u, self._half) if step and (step in slots or observables) else u
            averaged = mean
            if observables:
                observed = self._at_cells(observables, now, step, {}).mean(axis=self._axes)
                averaged = np.concatenate([mean, observed])
            for total, (first, last) in zip(sums, windows, strict=True):
                if first <= step <= last and first < last:
                    total += averaged / 2 if step in (first, last) else averaged
            if step in slots:
                slot, poison = slots[step], np.where(failed, np.nan, 0)
                saved[:, slot], uneven[:, slot] = (
                    (mean + poison).T,
                    (now.std(axis=self._axes) + poison).T,
                )
                squares[:, slot] = ((now - self._target) ** 2).mean(axis=self._axes).sum(
                    axis=0
                ) + poison
                fields[:, slot] = now.swapaxes(0, 1)[self._kept]
                fields[failed[self._kept], slot] = np.nan
            if step == clock.steps:
                break
            if step % _STEPS_DRAWN == 0:
                cancellation.check()
                drawn = self._noise.draw(_STEPS_DRAWN)
            shocks = np.repeat(drawn[step % _STEPS_DRAWN], self._cells, axis=1)
            extra = dict(zip(normals(self._model), shocks, strict=True))
            extra |= dict(zip(earlier, cell_hits.reshape(self._n, -1), strict=True))
            u = self._diffuse(u, self._whole if step else self._half)
            u, hit = np.split(self._at_cells(outputs, u, step, extra, stages), 2)
            if (any_cell := hit.any(axis=self._axes)).any():
                cell_hits += hit
                self._hits += any_cell
        return Paths(
            saved=saved,
            squares=squares,
            initial=initial.T,
            minimum=minimum.T,
            continuous_minimum=lowest.T,
            extinction_time=clock.time_of(extinction).T,
            zero_hits=self._hits.T,
            window_sums=sums.transpose(2, 0, 1),
            fields=fields,
            unevenness=uneven,
        )
