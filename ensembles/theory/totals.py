"""Weighted sums of the species that no drift, noise or jump can change."""

import numpy as np

from ensembles.arrays import Flags, Floats
from ensembles.model.equations import Model, Vector
from ensembles.theory.probes import Probes

_ITERATIONS = 60


def conserved_totals(probes: Probes) -> list[Floats]:
    """For each point, rows of weights by species that span the totals; usually there are none."""
    count = len(probes.model.populations)
    entries = _changes(probes.model)
    values = probes.values(entries, probes.states).reshape(len(probes.states), -1, count)
    sizes = np.median(probes.states[..., :count], axis=1)
    totals = []
    for rows, size in zip(values, sizes, strict=True):
        rows = rows[np.isfinite(rows).all(axis=1) & rows.any(axis=1)] / size
        # Noise on one species gives the same row at every probe; many rows wake BLAS's threads.
        rows = np.unique(rows / abs(rows).max(axis=1, keepdims=True), axis=0)
        # A species that changes slowly is not thereby conserved.
        scale = abs(rows).max(axis=0, initial=0)
        scale[scale == 0] = 1
        _, lengths, directions = np.linalg.svd(
            np.vstack([rows / scale, np.zeros((count, count))]), full_matrices=False
        )
        weights = directions[lengths < 1e-10]
        totals.append(np.where(abs(weights) < 1e-9, 0, weights) / (scale * size))
    return totals


def keeps_its_sum(probes: Probes, sums: Floats) -> Flags:
    """By point: whether the plain sum of the species stays where it is, as that of shares at 1."""
    count = len(probes.model.populations)
    states = probes.states.copy()
    states[..., :count] *= sums[:, None, None] / states[..., :count].sum(axis=2, keepdims=True)
    entries = _changes(probes.model)
    values = probes.values(entries, states).reshape(len(states), -1, count)
    is_balanced = abs(values.sum(axis=2)) <= 1e-10 * abs(values).sum(axis=2)
    return np.asarray(is_balanced.all(axis=1) & (count > 1))


def onto_totals(states: Floats, weights: Floats, totals: Floats) -> Floats:
    """States by (path, species), each species scaled so that the totals are met; else NaN.

    Of all ways to do so this is the least in relative entropy, and it keeps zeros and signs.
    """
    states, size = states.copy(), abs(totals) + states @ abs(weights).T + 1e-300
    for _ in range(_ITERATIONS):
        gaps = totals - states @ weights.T
        if (
            is_met := (abs(gaps) <= 1e-12 * (abs(totals) + states @ abs(weights).T)).all(axis=1)
        ).all():
            break
        scaled = weights / size[:, :, None]
        slopes = (scaled * states[:, None, :]) @ scaled.mT
        steps = (
            np.linalg.pinv(slopes, 1e-13, hermitian=True) @ (gaps / size)[..., None]
        ).mT @ scaled
        states *= np.exp(steps[:, 0] / np.maximum(abs(steps).max(axis=2), 1))
    return np.where(np.reshape(is_met, (-1, 1)), states, np.nan)


def _changes(model: Model) -> Vector:
    """Of the species: by the drift, then by each source of noise, then by each jump."""
    drift = tuple(map(model.change, model.populations))
    columns = (drift, *model.diffusion, *model.jump_changes)
    return tuple(entry for column in columns for entry in column[: len(drift)])
