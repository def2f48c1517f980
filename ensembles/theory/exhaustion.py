"""Species that use up a stock which nothing renews, as a closed epidemic does its susceptibles.

If a sum of the species with weights of one sign falls by c·x in unit time, the integral of x over
all time is at most that sum over c. So x dies out, whatever noise of mean zero is added.
"""

import numpy as np

from ensembles.arrays import Flags
from ensembles.theory.probes import Probes


def exhausted(probes: Probes) -> Flags:
    """By (point, species)."""
    model, count = probes.model, len(probes.model.populations)
    if any(jump.schedule for jump in model.jumps):
        # The drift has only their mean field, which is exact for random jumps alone.
        return np.zeros((len(probes.states), count), dtype=bool)
    changes = tuple(model.change(i) if model.is_map else model.ito_drift[i] for i in range(count))
    # An identity must hold at more states than it has unknowns.
    states = np.concatenate(
        [probes.states, probes.states[:, ::-1] * probes.states / probes.states[:, :1]], axis=1
    )
    terms = probes.values((*changes, *model.state[:count]), states, np.tile(probes.times, 2))
    result = np.zeros((len(terms), count), dtype=bool)
    for point, rows in enumerate(terms):
        rows = rows[np.isfinite(rows).all(axis=1)]
        rows = rows / np.maximum(np.median(abs(rows), axis=0), 1e-300) if len(rows) else rows
        if len(rows) < 2 * count + 4:
            continue
        rows /= abs(rows).max(axis=1, keepdims=True)
        _, lengths, directions = np.linalg.svd(rows, full_matrices=False)
        identities = directions[lengths < 1e-10 * lengths[0]].T
        if (abs(identities[count:]) > 1e-8).any():
            result[point] = _can_be_positive(np.where(abs(identities) > 1e-9, identities, 0))[
                count:
            ]
    return result


def _can_be_positive(basis: np.ndarray) -> Flags:
    """The entries that are positive in some combination of the columns that has none negative."""
    from scipy.optimize import linprog  # Slow to import, and seldom needed.

    entries, columns = basis.shape
    # The greatest sum of flags between 0 and 1, each at most its entry.
    best = linprog(
        np.append(np.zeros(columns), -np.ones(entries)),
        A_ub=np.column_stack([-basis, np.eye(entries)]),
        b_ub=np.zeros(entries),
        bounds=[(-1e6, 1e6)] * columns + [(0, 1)] * entries,
    )
    return np.zeros(entries, dtype=bool) if best.x is None else best.x[columns:] > 0.5
