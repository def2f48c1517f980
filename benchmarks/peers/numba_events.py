"""Numba: the direct method, written out for SIR, and with a graph of dependencies for the rest."""

from collections.abc import Callable

import numpy as np
from numba import njit

from benchmarks.networks import CONTACT, POPULATION, RECOVERY, SAVES, Network

_fast = njit(fastmath=True, error_model="numpy")


@_fast
def _sir(random: np.random.Generator, start: np.ndarray, t_end: float, paths: int) -> np.ndarray:
    saved = np.empty((paths, SAVES + 1, 3))
    for path in range(paths):
        s, i, now, save = start[0], start[1], 0.0, 0
        while save <= SAVES:
            infection = CONTACT / POPULATION * s * i
            total = infection + RECOVERY * i
            now += random.standard_exponential() / total if i > 0 else 2 * t_end
            while save <= SAVES and save * (t_end / SAVES) < now:
                saved[path, save] = s, i, POPULATION - s - i
                save += 1
            infects = 1.0 * (random.random() * total < infection)
            s, i = s - infects, i + 2 * infects - 1
    return saved


@_fast
def _any(
    random: np.random.Generator,
    start: np.ndarray,
    t_end: float,
    paths: int,
    constants: np.ndarray,
    tables: np.ndarray,
    affected: np.ndarray,
) -> np.ndarray:
    """A row of `tables` has the two factors of a rate, and who falls and who rises by one."""
    saved = np.empty((paths, SAVES + 1, len(start)))
    for path in range(paths):
        x, now, save = np.append(start, 1.0), 0.0, 0
        rates = constants * x[tables[:, 0]] * x[tables[:, 1]]
        total = rates.sum()
        while save <= SAVES:
            now += random.standard_exponential() / total if total > 1e-9 else 2 * t_end
            while save <= SAVES and save * (t_end / SAVES) < now:
                saved[path, save] = x[:-1]
                save += 1
            k, left = 0, random.random() * total - rates[0]
            while left > 0 and k < len(rates) - 1:
                k += 1
                left -= rates[k]
            x[tables[k, 2]] -= 1
            x[tables[k, 3]] += 1
            for n in range(1, affected[k, 0]):
                j = affected[k, n]
                rate = constants[j] * x[tables[j, 0]] * x[tables[j, 1]]
                total, rates[j] = total + (rate - rates[j]), rate
    return saved


def with_numba(network: Network, paths: int) -> Callable[[int], np.ndarray]:
    names, reactions = [*network.start, "one"], network.reactions
    start = np.array(list(network.start.values()), dtype=float)
    rows = [
        [*[*own.takes, "one"][:2], *sorted(own.change, key=own.change.__getitem__)]
        for own in reactions
    ]
    tables = np.array([[names.index(name) for name in row] for row in rows], dtype=np.uint32)
    affected = np.zeros((len(reactions), len(reactions) + 1), dtype=np.uint32)
    for row, own in zip(affected, reactions, strict=True):
        others = [j for j, other in enumerate(reactions) if own.change.keys() & set(other.takes)]
        row[: len(others) + 1] = len(others) + 1, *others
    constants = np.array([own.constant for own in reactions])

    def solve(seed: int) -> np.ndarray:
        common = np.random.Generator(np.random.SFC64(seed)), start, float(network.t_end), paths
        return _sir(*common) if len(reactions) == 2 else _any(*common, constants, tables, affected)

    return solve
