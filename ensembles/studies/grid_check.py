"""Was the grid fine enough? One path again, on ever finer grids, until its means stop changing."""

import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.experiment import limits
from ensembles.model.constants import Constants
from ensembles.model.thresholds import threshold_values
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import simulate
from ensembles.runner.starts import initial_values
from ensembles.statistics.intervals import around, exact
from ensembles.statistics.outcome import Outcome
from ensembles.studies.budget import GRID_CHECK, Study, allowance, budget_of, thinned
from ensembles.theory.linearisation import jacobians
from ensembles.theory.modes import cells_for_patterns

# Of a variable's size: a change in its mean that matters, and a leap between cells.
_MATERIAL, _STEEP = 0.01, 0.25
_MOST_HALVINGS, _MOST_CELLS_READ = 6, 2**18
_COMPARED = {"final": "final_mean_grid_bias", "time_average": "time_average_grid_bias"}


@dataclass(frozen=True)
class _Solution:
    # By (output in _COMPARED, variable).
    means: Floats
    # A front within a cell or two can stand still on this grid and on the next alike.
    is_steep: bool


def grid_checks(plan: Plan) -> Iterator[Study]:
    if not (space := plan.system.spec.space):
        return
    covered = 0
    for variant in plan.variants:
        affordable = allowance(plan, variant, GRID_CHECK) / variant.setup.path_cost
        points = plan.spread(variant, min(affordable / 8 ** len(space.cells), 8 * budget_of(plan)))
        covered += len(points)
        for point in points[:, None]:
            most = affordable / len(points)
            yield partial(check_grid, variant.setup, plan.constants.take(point), point, most)
    yield from thinned("The grid was checked", covered, plan)


def check_grid(setup: Setup, constants: Constants, points: Integers, most: float) -> Outcome:
    """`most` is the work allowed, in paths. If that is too little, a coarser grid is compared."""
    assert setup.spec.space
    cells, outcome = setup.spec.space.cells, Outcome(points)
    own = _solve(setup, constants, cells)
    small = np.nan_to_num(
        threshold_values(setup.system.subjects, constants)[0, : own.means.shape[1]]
    )

    def gap(first: Floats, second: Floats) -> float:
        sizes = np.fmax(abs(first), abs(second)).max(axis=0)
        shares = abs(first - second)[:, sizes > small] / sizes[sizes > small]
        return float(np.nan_to_num(shares).max(initial=0))

    ladder, has_converged, needed = [own], False, _fewest_cells(setup, constants)
    for factor in (2**k for k in range(1, 1 + _MOST_HALVINGS)):
        finer = [factor * count for count in cells]
        if has_converged or 2 * factor ** len(cells) > most or math.prod(finer) > limits.CELLS:
            break
        ladder.append(_solve(setup, constants, finer))
        has_converged = (
            finer[0] >= 2 * needed[0]
            and not ladder[-1].is_steep
            and gap(ladder[-1].means, ladder[-2].means) < _MATERIAL
        )
    before = (
        ladder[-2] if len(ladder) > 1 else _solve(setup, constants, [-(-n // 2) for n in cells])
    )
    # The grid's Laplacian is of second order.
    rest = (ladder[-1].means - before.means) / 3
    limit = ladder[-1].means + rest
    for name, bias, doubt in zip(_COMPARED.values(), own.means - limit, abs(rest), strict=True):
        outcome.add(name, "species", around(bias, doubt))
    if gap(own.means, limit) > _MATERIAL:
        errors = [gap(solution.means, limit) for solution in ladder]
        while errors[-1] > _MATERIAL / 2:
            errors.append(errors[-1] / 4)
        halvings = 1 + max(k for k, error in enumerate(errors) if error > _MATERIAL / 2)
        outcome.add("suggested_cells", "system", exact([cells[0] << halvings]))
    elif cells[0] << (len(ladder) - 1) < needed[0]:
        outcome.notes.append(
            "The start, or a pattern that can grow, has detail that is too fine for every grid "
            f"that was checked. Try cells = {needed}."
        )
    elif ladder[-1].is_steep:
        outcome.notes.append(
            "A field leaps between neighbouring cells on the finest grid that was checked, so a "
            "front may be held still by the grid. Try more cells."
        )
    return outcome


def _fewest_cells(setup: Setup, constants: Constants) -> list[int]:
    """Two grids agree in vain if both miss a narrow release, or the waves that would grow."""
    space, core = setup.spec.space, setup.model.core
    assert space
    grids = [[count << k for count in space.cells] for k in range(1 + _MOST_HALVINGS)]
    grids = [cells for cells in grids if math.prod(cells) <= _MOST_CELLS_READ] or grids[:1]
    starts = (initial_values(_on_grid(setup, cells).system, constants, range(1)) for cells in grids)
    means = np.array([abs(start).reshape(len(start), -1).mean(axis=1) for start in starts])
    needed = grids[int((means >= means[-1] / 2).all(axis=1).argmax())]
    if constants.values.keys() >= set(core.equilibrium) and core.is_autonomous:
        state = np.array(constants.evaluate(core.equilibrium))
        mobility = constants.evaluate(setup.system.mobility)[0, setup.model.in_core]
        matrix = jacobians(core.drift, core, constants, state)[0]
        return max(needed, cells_for_patterns(matrix, mobility, space) or needed)
    return needed


def _on_grid(setup: Setup, cells: list[int]) -> Setup:
    tables = json.loads(setup.text)
    tables["space"]["cells"] = list(cells)
    clock = replace(setup.clock, save_stride=setup.clock.steps)
    return replace(setup, text=json.dumps(tables, ensure_ascii=False), clock=clock)


def _solve(setup: Setup, constants: Constants, cells: list[int]) -> _Solution:
    setup = _on_grid(setup, cells)
    path = simulate(setup, constants, range(1), fields=1)
    assert path.series.fields is not None
    fields = path.series.fields[0, -1][constants.evaluate(setup.system.mobility)[0] > 0]
    leaps = (
        abs(np.diff(u, axis=k)).max(initial=0) - _STEEP * abs(u).max()
        for u in fields
        for k in range(u.ndim)
    )
    return _Solution(
        np.array([path.outputs[name][0] for name in _COMPARED]), any(leap > 0 for leap in leaps)
    )
