"""Hold rare risks, mean times and quasi-stationary means against exact answers.

python -m validation.rare [models in each family]
"""

import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

import ensembles
from ensembles.statistics.rare import RISK, TIME
from ensembles.statistics.view import View
from validation.master_equation import Chain
from validation.tally import tabulate

# An experiment, and the exact answers by statistic and subject.
Case = tuple[dict[str, Any], dict[tuple[str, str], float]]
_COLUMNS = ("models", "answers", "refused", "covered", "far_off", "under_a_millionth")
_ANALYSIS = dict.fromkeys(("step_check", "stability", "invasion"), False) | {
    "rare_extinction": True
}


def _events(initial: dict[str, int], *events: tuple[str, dict[str, Any]]) -> dict[str, Any]:
    table = {f"e{k}": {"rate": rate, "change": change} for k, (rate, change) in enumerate(events)}
    return {"events": table, "initial": initial}


def _solved(network: dict[str, Any], t_end: float, most: int, **losses: Callable[..., Any]) -> Case:
    chain, answers = Chain(network, most), {}
    stops = {name: chain.where(condition) for name, condition in losses.items()}
    for name, own in stops.items():
        answers[RISK, name] = chain.risk(t_end, own)
    any_loss = np.any(list(stops.values()), axis=0)
    if len(stops) > 1:
        answers[RISK, ""] = chain.risk(t_end, any_loss)
    time, means = chain.long_run(any_loss)
    # Past that, the linear solve has no digits left.
    if time < 1e12:
        answers[TIME, ""] = time
    answers["quasi_stationary_mean", chain.names[0]] = means[0]
    return network | {"run": {"scheme": "gillespie", "t_end": t_end}}, answers


def logistic(random: Generator) -> Case:
    birth, size = round(random.uniform(1.5, 3), 2), int(random.integers(25, 70))
    network = _events(
        {"n": int(size * random.uniform(0.5, 1))},
        (f"{birth}*n", {"n": 1}),
        (f"n + {(birth - 1) / size}*n^2", {"n": -1}),
    )
    return _solved(network, 30, 4 * size, n=lambda n: n == 0)


def prey_and_predator(random: Generator) -> Case:
    """The predator is lost after it has boomed and eaten its prey down."""
    prey, predators = (int(n) for n in random.integers(35, 60, 2))
    death = round(random.uniform(0.4, 0.8), 2)
    network = _events(
        {"x": prey, "y": predators},
        ("2*x", {"x": 1}),
        (f"x^2/{prey}", {"x": -1}),
        (f"x*y/{predators}", {"x": -1}),
        (f"{death}*x*y/{prey}", {"y": 1}),
        (f"{death}*y", {"y": -1}),
    )
    return _solved(network, 25, 200, x=lambda x, y: x == 0, y=lambda x, y: y == 0)


def latent_infection(random: Generator) -> Case:
    """The threshold is on a total, and the slow class is the one that keeps it going."""
    size, onset = int(random.integers(40, 80)), round(random.uniform(0.3, 2), 2)
    network = _events(
        {"I": size // 5, "E": size // 5},
        (f"{random.uniform(2, 3):.2f}*I*({size} - E - I)/{size}", {"E": 1}),
        (f"{onset}*E", {"E": -1, "I": 1}),
        ("I", {"I": -1}),
    )
    experiment, answers = _solved(network, 40, size, cases=lambda **own: own["E"] + own["I"] == 0)
    tables = {"observe": {"cases": "E + I"}, "persistence": {"threshold": {"cases": 0}}}
    return experiment | tables, answers


def droughts_and_fires(random: Generator) -> Case:
    size, fires = int(random.integers(50, 120)), round(random.uniform(0.02, 0.1), 3)
    onset, ending = round(random.uniform(0.05, 0.3), 2), round(random.uniform(0.8, 2), 2)
    lives = [("(2.5 - 1.5*dry)*n", {"n": 1}), (f"n + 1.5*n^2/{size}", {"n": -1})]
    sudden = [
        (f"{onset}*(1 - dry)", {"dry": 1}),
        (f"{ending}*dry", {"dry": -1}),
        (f"{fires}", {"n": "floor(n/2) - n"}),
    ]
    start = {"n": size, "dry": 0}
    experiment, answers = _solved(
        _events(start, *lives, *sudden), 30, 3 * size, n=lambda n, dry: n == 0
    )
    regimes = {"kind": "switching", "values": [0, 1], "rates": [[0, onset], [ending, 0]]}
    tables = {
        "environment": {"dry": regimes},
        "jumps": {"fire": {"rate": fires, "set": {"n": "floor(n/2)"}}},
    }
    return experiment | _events(start, *lives) | tables, answers


def counted_map(random: Generator) -> Case:
    return _ricker(round(random.uniform(0.3, 0.6), 2), int(random.integers(25, 50)), 0)


def _ricker(growth: float, size: int, threshold: int) -> Case:
    counts = np.arange(4 * size)
    moves = stats.poisson.pmf(counts, (counts * np.exp(growth * (1 - counts / size)))[:, None])
    moves /= moves.sum(axis=1, keepdims=True)
    moves[: threshold + 1] = np.eye(1, len(counts))
    inner = moves[threshold + 1 :, threshold + 1 :]
    stays = np.linalg.solve(np.eye(len(inner)) - inner, np.ones(len(inner)))
    experiment = {
        "map": {"n": f"poisson(n*exp({growth}*(1 - n/{size})))"},
        "initial": {"n": size},
        "persistence": {"threshold": threshold},
        "run": {"t_end": 100},
    }
    risk = np.linalg.matrix_power(moves, 100)[size, : threshold + 1].sum()
    return experiment, {(RISK, "n"): risk, (TIME, ""): stays[size - threshold - 1]}


def cycling_map(random: Generator) -> Case:
    """The crash comes straight after the highest peaks."""
    growth, size = round(random.uniform(2.1, 2.4), 2), int(random.integers(80, 120))
    return _ricker(growth, size, size // 14)


def growing_diffusion(random: Generator) -> Case:
    """With little time left, no path can still get there: the score must know the time."""
    growth, noise, depth = random.uniform(0, 0.04), random.uniform(0.08, 0.15), random.uniform(3, 6)
    spread = noise * 10
    risk = stats.norm.cdf(-(depth + 100 * growth) / spread)
    risk += np.exp(-2 * growth * depth / noise**2) * stats.norm.cdf((100 * growth - depth) / spread)
    experiment = {
        "drift": {"n": f"{growth + noise**2 / 2}*n"},
        "noise": {"kind": "multiplicative", "intensity": float(noise)},
        "initial": {"n": 1},
        "persistence": {"threshold": float(np.exp(-depth))},
        "run": {"scheme": "log_euler", "t_end": 100, "dt": 0.05},
    }
    return experiment, {(RISK, "n"): risk}


FAMILIES = (
    logistic,
    prey_and_predator,
    latent_infection,
    droughts_and_fires,
    counted_map,
    growing_diffusion,
    cycling_map,
)


def check(family: Callable[[Generator], Case], number: int) -> Counter[str]:
    experiment, answers = family(np.random.default_rng([FAMILIES.index(family), number]))
    experiment["run"] |= {"paths": 16, "seed": number}
    view = View(ensembles.run(experiment | {"analysis": _ANALYSIS}, workers=1))
    counts = Counter(models=1, answers=len(answers))
    for (statistic, subject), truth in answers.items():
        value, low, high = view.estimate(statistic, subject)[0]
        counts["refused"] += bool(np.isnan(value))
        counts["covered"] += bool(low <= truth <= high)
        counts["far_off"] += bool(truth < low / 2 or truth > 2 * high)
        counts["under_a_millionth"] += bool(statistic == RISK and truth < 1e-6 and value > 0)
    return counts


def main(models: int = 4) -> int:
    checks = {family.__name__: partial(check, family) for family in FAMILIES}
    total = tabulate(checks, models, _COLUMNS, ("far_off", "refused"))
    given = total["answers"] - total["refused"]
    return int(
        total["far_off"] > 0 or total["covered"] < 0.9 * given or given < 0.9 * total["answers"]
    )


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
