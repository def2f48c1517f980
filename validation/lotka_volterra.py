"""The fate of a noisy Lotka–Volterra system by linear algebra (Hening and Nguyen 2018).

In a lasting community the mean densities solve r + A x = 0, with r less Itô's term, so every
invasion rate is known exactly.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.optimize import linprog

from ensembles.arrays import Floats

Members = tuple[int, ...]


@dataclass(frozen=True)
class Theory:
    # Of every species, at each equilibrium.
    rates: dict[Members, Floats]
    lasting: list[Members]
    # The lasting communities that nothing invades, and the equilibria that are sinks.
    ends: list[Members]
    sinks: list[Members]
    # Whether some face neither lasts nor has an end, as where a boundary cycle attracts.
    has_cycle: bool


def solve(growth: Floats, effects: Floats) -> Theory:
    count, rates, lasting, sinks, has_cycle = len(growth), {}, list[Members](), [], False
    for members in (m for size in range(count + 1) for m in combinations(range(count), size)):
        inside = list(members)
        block = effects[np.ix_(inside, inside)]
        means = np.linalg.solve(block, -growth[inside])
        below = np.array([rates[m][inside] for m in lasting if set(m) < set(members)])
        if (means > 0).all():
            rates[members] = growth + effects[:, inside] @ means
            rates[members][inside] = 0
            is_stable = (np.linalg.eigvals(means[:, None] * block).real < 0).all()
            if is_stable and (rates[members] <= 0).all():
                sinks.append(members)
        if not members or linprog(np.ones(len(inside)), -below, -np.ones(len(below))).success:
            lasting.append(members)
        elif not (below <= 0).all(axis=1).any():
            has_cycle = True
    ends = [members for members in lasting if (rates[members] <= 0).all()]
    return Theory(rates, lasting, ends, sinks, has_cycle)
