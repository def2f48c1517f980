"""All equilibria with no species below zero, face by face: a face says which are absent."""

import itertools
from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Flags, Floats, Integers
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.numeric import NumpyFunction
from ensembles.theory.elimination import root_candidates
from ensembles.theory.newton import Balance, balance_of, dimensions, polish

_ALL_FACES_UP_TO = 6
_SEARCHED_IN_FULL = 40
_ANCHORS = 12
_RANDOM_STARTS = 96
_MOST_ROOTS = 64

HEURISTIC = (
    "The search for equilibria is heuristic here (Newton's method from many starts), "
    "so some may be missing."
)


@dataclass(frozen=True)
class Equilibria:
    """`states[point, root, species]`, padded with NaN, and each root's dimension (0: isolated).

    `complete` says that the search provably missed none.
    """

    states: Floats
    dimensions: Integers
    complete: bool

    @property
    def exists(self) -> Flags:
        return ~np.isnan(self.states[:, :, 0])


def find_equilibria(model: Model, constants: Constants, *, interior: bool = False) -> Equilibria:
    """The equilibria of the drift at each point; with `interior`, only those with every species.

    A large sweep is solved in full at a few anchors, whose roots seed all the other points.
    """
    balance = balance_of(model.without_noise())
    columns = [constants.values[s] for s in balance.parameters if constants.values[s].ndim]
    ranks = np.array([np.unique(column, return_inverse=True)[1] for column in columns]).T
    ranks = ranks.reshape(constants.size, len(columns))
    _, firsts, back = np.unique(ranks, axis=0, return_index=True, return_inverse=True)
    distinct = constants.take(firsts)
    if distinct.size <= _SEARCHED_IN_FULL:
        found = _search(model, distinct, interior)
    else:
        anchors, distances = _anchors(ranks[firsts] / np.maximum(ranks.max(axis=0), 1))
        roots = _search(model, distinct.take(anchors), interior).states
        borrowed = np.clip(30_000 // (distinct.size * roots.shape[1]), 2, _ANCHORS)
        nearest = np.argsort(distances, axis=1, kind="stable")[:, :borrowed]
        seeds = roots[nearest].reshape(distinct.size, -1, roots.shape[2])
        found = follow(model, distinct, seeds)
    back = back.reshape(-1)
    return Equilibria(found.states[back], found.dimensions[back], found.complete)


def follow(model: Model, constants: Constants, seeds: Floats) -> Equilibria:
    """The distinct equilibria that Newton's method reaches from `seeds[point, seed, species]`."""
    balance = balance_of(model.without_noise())
    size, count, n = seeds.shape
    points = np.repeat(np.arange(size), count)
    states = polish(balance, constants, points, seeds.reshape(-1, n)).reshape(seeds.shape)
    at_origin = (seeds == 0).all(axis=2) & np.isnan(states[:, :, 0])
    for row, seed in zip(*np.nonzero(at_origin), strict=True):
        point = constants.take(np.array([row]))
        if not model.totals and (balance.factored.all() or _rests_in_the_limit(model, point)):
            states[row, seed] = 0
    states = _distinct(balance, states)
    exists = ~np.isnan(states[:, :, 0])
    sizes = np.zeros(exists.shape, dtype=np.int64)
    sizes[exists] = dimensions(balance, constants, np.nonzero(exists)[0], states[exists])
    for row in np.flatnonzero(sizes.any(axis=1)):
        _thin_continua(balance, states[row], sizes[row])
    order = _order(balance, states)
    states = np.take_along_axis(states, order[:, :, None], axis=1)
    return Equilibria(states, np.take_along_axis(sizes, order, axis=1), False)


def _search(model: Model, constants: Constants, interior: bool) -> Equilibria:
    balance, n = balance_of(model.without_noise()), len(model.state)
    species = len(model.populations)
    faces = np.pad(_faces(species, interior), [(0, 0), (0, n - species)], constant_values=True)
    complete = interior or species <= _ALL_FACES_UP_TO
    seeds = []
    for point in range(constants.size):
        known = constants.at(point)
        starts = [_starts(balance, face, known) for face in faces]
        complete &= all(exact for _, exact in starts)
        seeds.append(np.concatenate([block for block, _ in starts]))
    padded = np.full((constants.size, max(1, *map(len, seeds)), n), np.nan)
    for row, block in zip(padded, seeds, strict=True):
        row[: len(block)] = block
    found = follow(model, constants, padded)
    return Equilibria(found.states, found.dimensions, complete)


def _faces(n: int, interior: bool) -> Flags:
    """Which species are present, one row a face."""
    if interior or not n:
        return np.ones((1, n), dtype=bool)
    if n <= _ALL_FACES_UP_TO:
        return np.array(list(itertools.product([False, True], repeat=n)))
    alone = np.eye(n + 1, n, dtype=bool)
    return np.concatenate([alone, ~alone])


def _starts(balance: Balance, face: Flags, known: dict[object, float]) -> tuple[Floats, bool]:
    """Starts on one face, and whether they are sure to reach all of its equilibria."""
    if not face.any():
        return np.zeros((1, len(face))), True
    unknowns = [x for x, present in zip(balance.state, face, strict=True) if present]
    applies = balance.applies(face)
    equations = [equation for equation, on in zip(balance.equations, applies, strict=True) if on]
    values = {s: known[s] for s in balance.parameters} | dict.fromkeys(balance.state, 0.0)
    signed = np.flatnonzero(balance.is_signed[face]).tolist()
    if balance.is_linear and len(unknowns) > 2:
        inside, exact = np.ones((1, len(unknowns))), True
    elif (candidates := root_candidates(equations, unknowns, values, signed)) is not None:
        inside, exact = candidates, True
    else:
        count = _RANDOM_STARTS if (~balance.is_signed).sum() <= _ALL_FACES_UP_TO else 8
        generator = np.random.default_rng(0)
        level = np.linspace(-6, 9, count)[np.argsort(abs(np.linspace(-6, 9, count)))]
        inside = 10 ** (level[:, None] + generator.uniform(-2, 2, (count, len(unknowns))))
        inside, exact = np.vstack([np.ones(len(unknowns)), inside]), False
        if signed:
            # Auxiliary variables often stand in an exponent, where only modest values will do.
            shape = (len(inside), len(signed))
            modest, wide = inside.copy(), inside.copy()
            modest[:, signed] = generator.normal(size=shape) * (np.arange(len(inside)) % 2)[:, None]
            wide[:, signed] *= generator.choice([-1, 1], shape)
            inside = np.vstack([modest, wide])
    starts = np.zeros((len(inside), len(face)))
    starts[:, face] = inside
    return starts, exact


def _rests_in_the_limit(model: Model, constants: Constants) -> bool:
    """Whether a drift that is 0/0 at the origin tends to zero there."""
    n = len(model.state)
    probes = np.column_stack([np.zeros(n), 1e-60 * np.ones(n), 1e-60 * np.linspace(3, 0.2, n)])
    drift = NumpyFunction(model.drift)(
        {**constants.values, **dict(zip(model.state, probes, strict=True))}
    )
    return bool(np.isnan(drift[0]).any() and (abs(drift[1:]) < 1e-25).all())


def _distinct(balance: Balance, states: Floats) -> Floats:
    """Each point's roots once."""
    kept: list[Floats] = []
    while (exists := ~np.isnan(states[:, :, 0])).any() and len(kept) < 4 * _MOST_ROOTS:
        first = states[np.arange(len(states)), exists.argmax(axis=1)]
        kept.append(first)
        same = (abs(states - first[:, None]) <= 1e-6 * abs(first[:, None])).all(axis=2)
        # Faces take turns, so that a continuum on one cannot crowd out the others.
        if len(kept) > _MOST_ROOTS:
            same |= (balance.is_present(states) == balance.is_present(first[:, None])).all(axis=2)
        states = np.where(same[:, :, None], np.nan, states)
    return np.stack(kept, axis=1) if kept else states[:, :1]


def _thin_continua(balance: Balance, states: Floats, sizes: Integers) -> None:
    """Keep one member of each continuum, and drop what lies on the edge of a filled face."""
    for root in np.argsort(-sizes, kind="stable"):
        if sizes[root] and not np.isnan(states[root, 0]):
            face = balance.is_present(states[root])
            if sizes[root] == face.sum():
                covered = np.asarray(~(states[:, ~face] > 0).any(axis=1))
            else:
                covered = (balance.is_present(states) == face).all(axis=1) & (sizes > 0)
            covered[root] = False
            states[covered], sizes[covered] = np.nan, 0


def _order(balance: Balance, states: Floats) -> Integers:
    """By number of species present, then by value; padding last and trimmed."""
    missing = np.isnan(states[:, :, 0])
    keys = [*np.moveaxis(states, 2, 0)[::-1], balance.is_present(states).sum(axis=2), missing]
    return np.lexsort(keys, axis=1)[:, : max(1, (~missing).sum(axis=1).max())]


def _anchors(positions: Floats) -> tuple[Integers, Floats]:
    """Points spread as far apart as can be, and every point's distance to each."""
    anchors, distances = [0], []
    for _ in range(_ANCHORS):
        distances.append(((positions - positions[anchors[-1]]) ** 2).sum(axis=1))
        anchors.append(int(np.min(distances, axis=0).argmax()))
    return np.array(anchors[:-1]), np.array(distances).T
