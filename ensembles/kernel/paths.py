"""Run paths on the kernel, and the record that every way of running paths returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ensembles.arrays import Flags, Floats, Integers
from ensembles.experiment.timing import Clock
from ensembles.kernel import cancellation
from ensembles.kernel.constants import ConstantTable
from ensembles.kernel.evaluator import elementwise
from ensembles.kernel.machine import Native, Target, compiled_once, current_target
from ensembles.kernel.moments import padded_empty
from ensembles.kernel.normals import Randomness, generator
from ensembles.kernel.path_code import TALLIES, WINDOWS, PathCode, Recipe
from ensembles.kernel.values import LANES
from ensembles.model.constants import Constants
from ensembles.model.functions import Exp, Log
from ensembles.schemes.update import DT


@dataclass(frozen=True)
class Paths:
    """What is kept of a set of paths. The first axis of each array runs over the paths."""

    saved: Floats  # time, species; NaN from the first saved time after a failure
    squares: Floats  # time: |X − x*|²
    initial: Floats  # species
    minimum: Floats  # species
    continuous_minimum: Floats  # species; allows for dips between steps; ∞ if never established
    extinction_time: Floats  # species; NaN for a survivor
    zero_hits: Floats  # species
    window_sums: Floats  # half of the averaging window, species then observables; in steps
    log_final: Floats | None = None  # species
    fields: Floats | None = None  # time, species, then space
    unevenness: Floats | None = None  # time, species: the spatial standard deviation

    @classmethod
    def joined(cls, parts: Sequence["Paths"], copies: int = 1, field_copies: int = 1) -> "Paths":
        """The parts one after another, each path `copies` times."""
        arrays = {}
        for name in (name for name, value in vars(parts[0]).items() if value is not None):
            rows = np.concatenate([getattr(part, name) for part in parts])
            count = field_copies if name == "fields" else copies
            arrays[name] = whole = padded_empty(len(rows) * count, *rows.shape[1:])
            whole.reshape(len(rows), count, *rows.shape[1:])[:] = rows[:, None]
        return cls(**arrays)

    @property
    def final(self) -> Floats:
        return self.saved[:, -1]

    @property
    def failed(self) -> Flags:
        return np.isnan(self.saved[:, -1, 0])

    def unless_failed(self, values: Floats) -> Floats:
        """Per-path values with NaN for the failed paths."""
        return np.where(self.failed[:, None], np.nan, values)

    def averages(self, clock: Clock) -> Floats:
        """Time averages after the burn-in: species, then observables."""
        with np.errstate(all="ignore"):
            total = self.window_sums[:, 0] + self.window_sums[:, 1]
        return self.unless_failed(total / (clock.steps - clock.burn_in_steps))

    def trends(self, clock: Clock) -> Floats:
        """The average over the second half of the window less that over the first."""
        with np.errstate(all="ignore"):
            first = self.window_sums[:, 0] / (clock.midpoint - clock.burn_in_steps)
            second = self.window_sums[:, 1] / (clock.steps - clock.midpoint)
            return self.unless_failed(second - first)


def first_lowest(start: Floats, clipped: Flags | bool) -> Floats:
    """Where a continuous minimum begins: at ∞ for a species that has yet to arrive.

    One that is at zero because its draw was `clipped` has died, and is watched from the start.
    """
    return np.where((start == 0) & np.logical_not(clipped), np.inf, start)


def run_paths(
    recipe: Recipe,
    clock: Clock,
    constants: Constants,
    initial: Floats,
    numbers: Integers,
    randomness: Randomness,
    thresholds: Sequence[float],
    clipped: Flags | bool = False,
) -> Paths:
    """Step each path, given its number, its constants and `initial[species, path]`."""
    update, (species, rows) = recipe.update, initial.shape
    late = frozenset(np.flatnonzero((initial == 0).any(axis=1)).tolist())
    recipe = replace(
        recipe, varying=constants.varying, late=frozenset() if update.in_logs else late
    )
    target = current_target()
    native, table = _compile(recipe, target)
    # Spare lanes repeat the last path. The odd tile keeps rows from sharing cache sets.
    stride = (-(-rows // LANES) | 1) * LANES
    spread = np.minimum(np.arange(stride), rows - 1)
    values = constants.adding(
        {DT: clock.dt, **dict(zip(recipe.thresholds, thresholds, strict=True))}
    ).values
    averaged = species + len(recipe.observables)
    tallies = np.zeros((len(TALLIES) * species + WINDOWS * averaged, stride))
    named = dict(
        zip(TALLIES, np.split(tallies[: len(TALLIES) * species], len(TALLIES)), strict=True)
    )
    start = (elementwise(Log, initial) if update.in_logs else initial)[:, spread]
    named["state"][:] = named["minimum"][:] = start
    named["lowest"][:] = start if update.in_logs else first_lowest(initial, clipped)[:, spread]
    named["extinction_step"][:] = np.inf
    saved, squares = padded_empty(rows, clock.saves, species), padded_empty(rows, clock.saves)
    stops, noisy = _stops(clock), bool(update.model.sources)
    native(
        shared=table.pack_shared(values),
        rows=rows,
        stride=stride,
        varying=np.array([constants.values[symbol][spread] for symbol in table.varying]),
        tallies=tallies,
        stops=stops,
        stop_count=len(stops),
        saved=saved,
        squares=squares,
        saves=clock.saves,
        cancelled=cancellation.flag(),
        fill=generator(target, randomness.halved).address if noisy else 0,
        states=randomness.generator_states(numbers[spread]) if noisy else 0,
    )
    cancellation.check()
    state, minimum, lowest, extinction, hits = (named[name][:, :rows] for name in TALLIES)
    if update.in_logs:
        # exp(ln x) can miss x by a bit, and the start is known exactly.
        saved[:, 0] = np.where(saved[:, 0] == 0, 0, initial.T)
        minimum = np.minimum(elementwise(Exp, minimum), initial)
        lowest = elementwise(Exp, lowest)
    sums = tallies[len(TALLIES) * species :, :rows].reshape(WINDOWS, averaged, rows)
    return Paths(
        saved=saved,
        squares=squares,
        initial=initial.T,
        minimum=minimum.T,
        continuous_minimum=lowest.T,
        extinction_time=clock.time_of(np.where(extinction < np.inf, extinction, np.nan)).T,
        zero_hits=hits.T,
        window_sums=sums[1:].transpose(2, 0, 1),
        log_final=state.T if update.in_logs else None,
    )


@compiled_once
def _compile(recipe: Recipe, target: Target) -> tuple[Native, ConstantTable]:
    written = PathCode(recipe, target)
    return Native(written.code, target), written.table


def _stops(clock: Clock) -> Integers:
    """Rows of (step, slot to save to, window to close), with −1 for none."""
    saves = [clock.saved_steps, np.arange(clock.saves), np.full(clock.saves, -1)]
    ends = [clock.burn_in_steps, clock.midpoint, clock.steps]
    stops = np.concatenate([np.column_stack(saves), [[end, -1, i] for i, end in enumerate(ends)]])
    return np.ascontiguousarray(stops[np.argsort(stops[:, 0], kind="stable")], dtype=np.int64)
