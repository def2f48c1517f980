"""The exact law of a model of events, from its master equation, with none of the product's code."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import sparse, stats
from scipy.sparse import linalg


class Chain:
    """The states that an experiment's events can reach from its start, none of them over `most`."""

    def __init__(self, experiment: Mapping[str, Any], most: int = 10**6) -> None:
        self.names = list(experiment["initial"])
        known = {"max": max, "min": min, "floor": math.floor, **experiment.get("parameters", {})}
        events = [
            compile(f"{own['rate']}, {_changes(own, self.names)}".replace("^", "**"), "", "eval")
            for own in experiment["events"].values()
        ]
        states = [tuple(experiment["initial"].values())]
        places, entries = {states[0]: 0}, []
        for row, state in enumerate(states):
            values = known | dict(zip(self.names, state, strict=True))
            for speed, *change in (eval(event, values) for event in events):
                target = tuple(max(0, x + c) for x, c in zip(state, change, strict=True))
                if speed > 0 and max(target) <= most:
                    if target not in places:
                        places[target] = len(states)
                        states.append(target)
                    entries += [(speed, row, places[target]), (-speed, row, row)]
        speeds, rows, columns = zip(*entries, strict=True)
        self.states = np.array(states, dtype=float)
        self.generator = sparse.csr_array((speeds, (rows, columns)), shape=(len(states),) * 2)

    def law(self, time: float, stops: np.ndarray | None = None) -> np.ndarray:
        """By state. Paths stay in the first that they reach of those marked in `stops`.

        By uniformisation, which only adds, so that the least probability keeps its digits.
        """
        moving = np.ones(len(self.states)) if stops is None else 1.0 * ~stops
        fastest = -self.generator.diagonal().min()
        move = sparse.diags_array(moving / fastest) @ self.generator + sparse.eye_array(len(moving))
        move, law, total = move.T.tocsr(), np.eye(1, len(moving))[0], 0
        moves = stats.poisson(fastest * time)
        for share in moves.pmf(np.arange(int(moves.mean() + 12 * moves.std()) + 40)):
            law, total = move @ law, total + share * law
        return total

    def long_run(self, stops: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean time to reach the stops, and the quasi-stationary mean of each species."""
        solver = linalg.splu(-self.generator[~stops][:, ~stops].T.tocsc())
        stays = law = solver.solve(np.eye(1, (~stops).sum())[0])
        for _ in range(50):
            law = solver.solve(law / law.sum())
        return float(stays.sum()), law @ self.states[~stops] / law.sum()

    def where(self, condition: Callable[..., np.ndarray]) -> np.ndarray:
        return condition(**dict(zip(self.names, self.states.T, strict=True)))

    def risk(self, time: float, stops: np.ndarray) -> float:
        return float(self.law(time, stops)[stops].sum())

    def moments(self, time: float) -> tuple[np.ndarray, np.ndarray]:
        """Means and standard deviations by species."""
        law = self.law(time)
        mean = law @ self.states
        return mean, np.sqrt(law @ (self.states - mean) ** 2)


def _changes(event: Mapping[str, Any], names: list[str]) -> str:
    return ", ".join(str(event["change"].get(name, 0)) for name in names)


def random_network(seed: int) -> dict[str, Any]:
    """Two to four species that turn into one another, alone or on meeting, and so stay few."""
    random = np.random.default_rng(seed)
    names = list(random.permutation(list("ABCD"))[: random.integers(2, 5)])
    events = {}
    for k in range(random.integers(3, 8)):
        # The first two go both ways, so that the network never comes to rest.
        giver, taker = (names[k], names[1 - k]) if k < 2 else random.permutation(names)[:2]
        helper, size = random.choice(names), int(random.integers(1, 3))
        form = random.choice(["1", f"{helper}/8", f"4/(2 + {helper})"])
        enough = f"{giver}" if size == 1 else f"{giver}*({giver} - 1)/6"
        events[f"e{k}"] = {
            "rate": f"{random.uniform(0.1, 1):.3f}*{enough}*{form}",
            "change": {str(giver): -size, str(taker): int(random.integers(1, size + 1))},
        }
    moved = [str(name) for name in names if any(name in own["change"] for own in events.values())]
    return {"events": events, "initial": {name: int(random.integers(2, 9)) for name in moved}}
