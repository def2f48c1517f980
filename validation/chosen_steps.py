"""Hold the intervals of runs that chose their own step, or their paths too, against exact answers.

python -m validation.chosen_steps [models in each family]
"""

import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import integrate, linalg, stats

import ensembles
from ensembles.arrays import Floats
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from validation.tally import tabulate

# An experiment, and the exact answers for its x. [precision] names the first.
Case = tuple[dict[str, Any], dict[str, float]]
Family = Callable[[Generator], Case]
RISK, LIFETIME = "extinction_probability", "restricted_mean_extinction_time"
_COLUMNS = ("runs", "warned", "answers", "covered", "goals", "reached", "goals_covered")
_GOAL = 0.92


def _drawn(random: Generator, **ranges: tuple[float, float]) -> dict[str, float]:
    """Evenly in the logarithm."""
    return {name: float(np.exp(random.uniform(*np.log(ends)))) for name, ends in ranges.items()}


def _linear_moments(
    drift: Callable[[float], Floats], noises: list[Floats], start: list[float], t_end: float
) -> dict[str, float]:
    """The matrices act on (x, y, 1)."""

    def slope(t: float, flat: Floats) -> Floats:
        a, square = drift(t), flat[1:].reshape(3, 3)
        change = a @ square + square @ a.T + sum(b @ square @ b.T for b in noises)
        return np.append(square[0, 2] / t_end, change)

    first = np.append(0, np.outer([*start, 1], [*start, 1]))
    end = integrate.solve_ivp(slope, (0, t_end), first, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]
    return {"final_mean": end[3], "final_sd": np.sqrt(end[1] - end[3] ** 2), "time_average": end[0]}


def stiff(random: Generator) -> Case:
    """A noisy resource, up to 200 times as fast as what lives on it."""
    p = _drawn(random, fast=(10, 200), d=(0.3, 1), s=(0.1, 0.3), u=(0.05, 0.2))
    fast, d, s, u = p.values()
    drift = np.array([[-d, 1, 0], [-0.1 * fast, -fast, 2 * fast], [0, 0, 0]])
    experiment = {
        "drift": {"x": "y - d*x", "y": "fast*(2 - y - 0.1*x)"},
        "parameters": p,
        "noise": {"kind": "multiplicative", "intensity": {"x": "s", "y": "u*sqrt(fast)"}},
        "initial": {"x": 1, "y": 0.5},
        "run": {"t_end": 4},
    }
    noises = [np.diag([s, 0, 0]), np.diag([0, u * np.sqrt(fast), 0])]
    return experiment, _linear_moments(lambda t: drift, noises, [1, 0.5], 4)


def oscillating(random: Generator) -> Case:
    """Up to 13 turns, under seasons and noise that does not commute."""
    p = _drawn(random, w=(1, 4), d=(0.03, 0.2), s=(0.05, 0.2), season=(1, 8))
    w, d, s, season = p.values()
    experiment = {
        "drift": {
            "x": "w*(y - 30) - d*(x - 30) + 0.2*sin(season*t)",
            "y": "-w*(x - 30) - d*(y - 30)",
        },
        "parameters": p,
        "noise": {"sources": {"a": {"x": "s*(y - 30) + s"}, "b": {"y": "s*(x - 30)"}}},
        "initial": {"x": 32, "y": 30},
        "run": {"t_end": 20},
    }

    def drift(t: float) -> Floats:
        push = 30 * (d - w) + 0.2 * np.sin(season * t)
        return np.array([[-d, w, push], [-w, -d, 30 * (w + d)], [0, 0, 0]])

    noises = [s * np.outer([1, 0, 0], [0, 1, -29]), s * np.outer([0, 1, 0], [1, 0, -30])]
    return experiment, _linear_moments(drift, noises, [32, 30], 20)


def near_extinction(random: Generator) -> Case:
    """Feller's branching diffusion, which really reaches zero."""
    p = _drawn(random, s=(0.6, 1.5), x0=(1, 10)) | {"r": random.uniform(-0.15, 0.1)}
    (s, x0, r), t_end = p.values(), 10

    def risk(t: float) -> float:
        return float(np.exp(2 * r * x0 / (s**2 * np.expm1(-r * t))))

    experiment = {
        "drift": {"x": "r*x"},
        "parameters": p,
        "noise": {"kind": "demographic", "intensity": "s"},
        "initial": {"x": "x0"},
        "run": {"t_end": t_end},
    }
    return experiment, {
        RISK: risk(t_end),
        LIFETIME: t_end - integrate.quad(risk, 0, t_end)[0],
        "final_mean": x0 * np.exp(r * t_end),
        "time_average": x0 * np.expm1(r * t_end) / (r * t_end),
    }


def first_passage(random: Generator) -> Case:
    """Geometric Brownian motion, half of it outside logarithms."""
    p = _drawn(random, s=(0.1, 0.4), fall=(0.005, 0.05), depth=(0.5, 2.5))
    (s, fall, depth), t_end = p.values(), 50

    def risk(t: float) -> float:
        below, above = stats.norm.cdf((np.array([1, -1]) * fall * t - depth) / (s * np.sqrt(t)))
        return float(below + np.exp(2 * fall * depth / s**2) * above)

    experiment = {
        "drift": {"x": "(s^2/2 - fall)*x"},
        "parameters": p,
        "noise": {"kind": "multiplicative", "intensity": "s"},
        "initial": {"x": 1},
        "persistence": {"threshold": "exp(-depth)"},
        "run": {"t_end": t_end} | ({"scheme": "weak2"} if random.random() < 0.5 else {}),
    }
    return experiment, {RISK: risk(t_end), LIFETIME: t_end - integrate.quad(risk, 0, t_end)[0]}


def logistic(random: Generator) -> Case:
    """From the backward equation in ln x, on two grids."""
    p = _drawn(random, r=(0.4, 2), level=(0.1, 0.3))
    p["s"] = float(np.sqrt(p["r"] * random.uniform(0.15, 0.6)))
    (r, level, s), t_end = p.values(), 15

    def solved(cells: int) -> Floats:
        gap = np.log(0.8 / level) / cells
        x = level * np.exp(gap * np.arange(1, np.log(8 / level) / gap))
        push, spread = (r * (1 - x) - s**2 / 2) / (2 * gap), s**2 / (2 * gap**2)
        up, down = (spread + push) * (x < x[-1]), spread - push
        rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
        alive = linalg.expm(t_end * rates).sum(axis=1)
        return np.array([1 - alive, np.linalg.solve(rates, alive - 1)])[:, cells - 1]

    risk, lifetime = (4 * solved(80) - solved(40)) / 3
    experiment = {
        "drift": {"x": "r*x*(1 - x)"},
        "parameters": p,
        "noise": {"kind": "multiplicative", "intensity": "s"},
        "initial": {"x": 0.8},
        "persistence": {"threshold": "level"},
        "run": {"t_end": t_end},
    }
    return experiment, {LIFETIME: lifetime, RISK: risk}


def random_starts(random: Generator) -> Case:
    """Logistic growth without noise."""
    p = _drawn(random, r=(0.3, 3), K=(1e-3, 1e6))
    (r, size), t_end = p.values(), 2
    nodes, weights = np.polynomial.legendre.leggauss(100)
    starts, weights = 0.01 + 0.49 * (nodes + 1) / 2, weights / 2
    growth = 1 + starts * np.expm1(r * t_end)
    ends = size * starts * np.exp(r * t_end) / growth
    experiment = {
        "drift": {"x": "r*x*(1 - x/K)"},
        "parameters": p,
        "initial": {"x": {"uniform": ["0.01*K", "0.5*K"]}},
        "run": {"t_end": t_end},
    }
    return experiment, {
        "time_average": size * weights @ np.log(growth) / (r * t_end),
        "final_mean": weights @ ends,
        "final_sd": np.sqrt(weights @ (ends - weights @ ends) ** 2),
    }


def observed_passage(random: Generator) -> Case:
    """The same motion, seen as a multiple or a power, or as the odds between two strains."""
    experiment, answers = first_passage(random)
    observed, threshold = [
        ("3*a", "3*exp(-depth)"),
        ("a^2", "exp(-2*depth)"),
        ("a/(a + b)", "1/(1 + exp(depth))"),
    ][kind := random.integers(3)]
    own, other = ("0.6*s", "0.8*s") if kind == 2 else ("s", "0.1")
    return experiment | {
        "drift": {"a": f"(({own})^2/2 - fall)*a", "b": f"({other})^2/2*b"},
        "noise": {"kind": "multiplicative", "intensity": {"a": own, "b": other}},
        "initial": {"a": 1, "b": 1},
        "observe": {"x": observed},
        "persistence": {"threshold": {"x": threshold}},
    }, answers


FAMILIES = (
    stiff,
    oscillating,
    near_extinction,
    first_passage,
    logistic,
    random_starts,
    observed_passage,
)


def check(family: Family, number: int) -> Counter[str]:
    """A run of up to 30,000 paths, and then one to about its precision, on other noise."""
    random = np.random.default_rng([FAMILIES.index(family), number])
    experiment, answers = family(random)
    experiment["analysis"] = {"invasion": False, "stability": False}
    counts = Counter[str]()

    def ran(tables: dict[str, Any], **settings: int) -> View:
        run = tables["run"] | settings | {"keep_paths": 0, "seed": int(random.integers(2**31))}
        view = View(ensembles.run(tables | {"run": run}, workers=1))
        counts.update(runs=1, warned=int(any("step" in text for text in cautions(view))))
        return view

    def covers(view: View, statistic: str) -> int:
        _, low, high = view.estimate(statistic, "x")[0]
        return int(low <= answers[statistic] <= high)

    view = ran(experiment, paths=int(10 ** random.uniform(3, 4.5)))
    counts.update(answers=len(answers), covered=sum(covers(view, name) for name in answers))
    named = next(iter(answers))
    width = float(np.ptp(view.estimate(named, "x")[0]) / 2)
    view = ran(experiment | {"precision": {named: {"x": width}}})
    is_reached = view.dataset.attrs["precision_reached"]
    counts.update(goals=1, reached=is_reached, goals_covered=covers(view, named))
    return counts


def main(models: int = 50) -> int:
    checks = {family.__name__: partial(check, family) for family in FAMILIES}
    total = tabulate(checks, models, _COLUMNS, ("warned",))
    return int(
        total["covered"] < _GOAL * total["answers"]
        or min(total["goals_covered"], total["reached"]) < _GOAL * total["goals"]
    )


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
