"""The chance of extinction from each state in the time left, as earlier split paths estimate it.

Their moves between cells make a Markov chain, which is solved backwards in time (Aristoff and
Zuckerman 2020). It only says where copies are best spent: a poor one costs precision, not truth.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ensembles.arrays import Floats, Integers

# Along each axis, by how many axes there are.
_CELLS = {1: (96,), 2: (64, 32), 3: (32, 8, 5), 4: (24, 6, 4, 3)}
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
    """Slabs of height, each cut along the next axis, and so on: all with equally many places."""

    def __init__(self, places: Floats) -> None:
        shape, cells = _CELLS[len(places)], np.zeros(places.shape[1], dtype=np.int64)
        # For each axis, by (cut, cell so far).
        self._edges: list[Floats] = []
        for k, (own, parts) in enumerate(zip(places, shape, strict=True)):
            sizes = np.bincount(cells, minlength=math.prod(shape[:k]))
            ranks = sizes.cumsum() - sizes + np.arange(1, parts)[:, None] * sizes // parts
            edges = own[np.lexsort((own, cells))][ranks.clip(max=len(own) - 1)]
            # Values can tie, as counts do: the first cut parts its tie from what is below.
            self._edges.append(np.vstack([np.nextafter(edges[:1], -np.inf), edges[1:]]))
            cells = self._within(cells, own, self._edges[-1])
        self.count, self.in_a_slab = math.prod(shape), math.prod(shape[1:])

    def of(self, places: Floats, phase: int) -> Integers:
        cells = np.zeros(places.shape[1], dtype=np.int64)
        for own, edges in zip(places, self._edges, strict=True):
            cells = self._within(cells, own, edges)
        return cells + phase * self.count

    @staticmethod
    def _within(cells: Integers, values: Floats, edges: Floats) -> Integers:
        if edges.shape[1] == 1:
            return np.searchsorted(edges[:, 0], values)
        return np.asarray(
            cells * (len(edges) + 1) + (edges.take(cells, axis=1) < values).sum(axis=0)
        )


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
            # Within a cell, paths count by their weights. Between stages, they count halfway
            # between that and their number, so that one heavy path does not decide a cell.
            usual = np.bincount(before, move.weights)[before] / np.bincount(before)[before]
            shares.append(move.weights / np.sqrt(usual))
            rows.append(before)
            columns.append(np.where(move.has_ended, size + ~move.is_hit, after))
        entries = np.concatenate(shares), (np.concatenate(rows), np.concatenate(columns))
        counts = sparse.csr_array(entries, shape=(size, size + 2))
        totals: Floats = counts.sum(axis=1)
        chain = sparse.diags_array(1 / np.maximum(totals, 1e-300)) @ counts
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
    means = (by_slab * counts).sum(axis=1) / np.maximum(counts.sum(axis=1), 1e-300)
    np.copyto(by_slab, means[:, None], where=counts == 0)
