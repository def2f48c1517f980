"""The chance of extinction from each state in the time left, as earlier split paths estimate it.

Their moves between cells make a Markov chain, which is solved backwards in time (Aristoff and
Zuckerman 2020). It only says where copies are best spent: a poor one costs precision, not truth.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ensembles.arrays import Floats, Integers

# Along each axis, by how many axes there are.
_CELLS = {1: (96,), 2: (40, 12), 3: (32, 8, 5)}
PHASES = 8
_LONGEST = 512


@dataclass(frozen=True)
class Move:
    """One stage of one swarm. Places are by (axis, path)."""

    before: Floats
    after: Floats
    phases: tuple[int, int]
    weights: Floats
    # Whether the subject was lost, and whether the path ended for any reason.
    is_hit: np.ndarray
    has_ended: np.ndarray


class Cells:
    """Slabs of height with equally many of the given places, cut along the other axes."""

    def __init__(self, places: Floats) -> None:
        self._shape = _CELLS[len(places)]
        shares = np.linspace(0, 1, self._shape[0] + 1)[1:-1]
        self._edges = np.unique(np.quantile(places[0], shares, method="lower"))
        slabs, count = np.searchsorted(self._edges, places[0]), self._shape[0]
        sizes = np.maximum(np.bincount(slabs, minlength=count), 1)
        self._means = [np.bincount(slabs, own, count) / sizes for own in places[1:]]
        self._spreads = [
            np.sqrt(np.bincount(slabs, (own - mean[slabs]) ** 2, count) / sizes) + 1e-9
            for own, mean in zip(places[1:], self._means, strict=True)
        ]
        self.count, self.in_a_slab = int(np.prod(self._shape)), int(np.prod(self._shape[1:]))

    def of(self, places: Floats, phase: int) -> Integers:
        cells = slabs = np.searchsorted(self._edges, places[0])
        for own, mean, spread, count in zip(
            places[1:], self._means, self._spreads, self._shape[1:], strict=True
        ):
            share = (own - mean[slabs]) / spread[slabs] / 5 + 0.5
            cells = cells * count + (share * count).clip(0, count - 1).astype(np.int64)
        return np.asarray(cells + phase * self.count)


class Guide:
    def __init__(self, moves: Sequence[Move], horizon: int) -> None:
        """`horizon` is the most stages that can be left."""
        self._cells = cells = Cells(np.concatenate([m.before[:, ::7] for m in moves], axis=1))
        size = cells.count * (1 + max(max(move.phases) for move in moves))
        rows, columns, shares = [], [], []
        for move in moves:
            before, after = (
                cells.of(move.before, move.phases[0]),
                cells.of(move.after, move.phases[1]),
            )
            # Within a cell, paths count by their weights; between stages, by their number.
            shares.append(
                move.weights
                / np.bincount(before, move.weights)[before]
                * np.bincount(before)[before]
            )
            rows.append(before)
            columns.append(np.where(move.has_ended, size + ~move.is_hit, after))
        entries = np.concatenate(shares), (np.concatenate(rows), np.concatenate(columns))
        counts = sparse.csr_array(entries, shape=(size, size + 2))
        totals: Floats = counts.sum(axis=1)
        chain = sparse.diags_array(1 / np.maximum(totals, 1e-9)) @ counts
        self._chances, self._doubts = np.zeros((2, min(horizon, _LONGEST), size))
        later = np.append(np.zeros(size), [1, 0])
        for chance, doubt in zip(self._chances, self._doubts, strict=True):
            chance[:] = chain @ later
            doubt[:] = np.sqrt(np.fmax(chain @ later**2 - chance**2, 0)) + 0.02 * chance
            later[:size] = chance
            for own in (chance, doubt):
                _fill_unseen(own, totals, cells)

    def at(self, places: Floats, phase: int, left: int) -> tuple[Floats, Floats]:
        """By path: the chance, and its standard deviation over the next stage."""
        row = min(left, len(self._chances)) - 1
        cells = self._cells.of(places, phase) % self._chances.shape[1]
        return self._chances[row, cells], self._doubts[row, cells]


def _fill_unseen(values: Floats, totals: Floats, cells: Cells) -> None:
    """A cell that no path left gets the mean of its slab."""
    by_slab, counts = (own.reshape(-1, cells.in_a_slab) for own in (values, totals))
    means = (by_slab * counts).sum(axis=1) / np.maximum(counts.sum(axis=1), 1e-9)
    np.copyto(by_slab, means[:, None], where=counts == 0)
