"""Count the warnings of sound runs and of biased ones, on models whose bias is known exactly.

python -m validation.advice [runs in each family]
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
from ensembles.statistics.cautions import cautions
from ensembles.statistics.view import View
from validation.tally import tabulate

# An experiment in x, and by statistic the bias that its scheme has at its step.
Case = tuple[dict[str, Any], dict[str, float]]
Family = Callable[[Generator], Case]
# In half-widths: the most bias of a sound run, and the least of one that needs a warning.
_SOUND, _BIASED = 0.5, 2.0
_COLUMNS = ("runs", "sound", "false_alarms", "biased", "missed")


def growth(random: Generator) -> Case:
    """Euler–Maruyama multiplies each moment by the same factor at every step."""
    rate, noise, steps = random.uniform(-1.5, 1.5), random.uniform(0.05, 0.4), _steps(random)
    mean, square = (
        (1 + rate / steps) ** steps,
        ((1 + rate / steps) ** 2 + noise**2 / steps) ** steps,
    )
    biases = {
        "final_mean": mean - np.exp(rate),
        "final_sd": np.sqrt(square - mean**2) - np.exp(rate) * np.sqrt(np.expm1(noise**2)),
        "time_average": _average(rate, steps) - np.expm1(rate) / rate,
    }
    return _experiment(random, "a*x", "multiplicative", rate, noise, steps, 1), biases


def relaxation(random: Generator) -> Case:
    """Ornstein–Uhlenbeck, far above zero."""
    rate, noise, steps = -random.uniform(0.5, 4), random.uniform(0.2, 1), _steps(random)
    factor = 1 + rate / steps
    variance = (1 - factor ** (2 * steps)) / (1 - factor**2) / steps
    biases = {
        "final_mean": factor**steps - np.exp(rate),
        "final_sd": noise * (np.sqrt(variance) - np.sqrt(np.expm1(2 * rate) / (2 * rate))),
        "time_average": _average(rate, steps) - np.expm1(rate) / rate,
    }
    return _experiment(random, "a*(x - 6)", "additive", rate, noise, steps, 7), biases


def first_passage(random: Generator) -> Case:
    """In logarithms the scheme is exact, but for the trapezoid rule and the crossings between."""
    rate, noise, steps = -random.uniform(0.1, 1.5), random.uniform(0.2, 0.6), 10 * _steps(random)
    experiment = _experiment(random, "a*x", "multiplicative", rate, noise, steps, 1)
    experiment["run"]["scheme"] = "log_euler"
    level = np.exp(rate + noise * stats.norm.ppf(random.uniform(0.02, 0.3)))
    return experiment | {"persistence": {"threshold": float(min(level, 0.7))}}, {}


def settled_community(random: Generator) -> Case:
    """A long run with a burn-in, half of them under seasons, at a hundredth of the time scale."""
    rate, noise = random.uniform(0.5, 2), random.uniform(0.05, 0.4)
    season = "0.5*sin(2*pi*t/7)" if random.random() < 0.5 else "0"
    experiment = _experiment(
        random, f"a*x*(1 + {season} - x)", "multiplicative", rate, noise, 200, 0.2
    )
    experiment["run"] |= {"t_end": 60, "burn_in": 30, "paths": 300}
    return experiment, {}


FAMILIES = (growth, relaxation, first_passage, settled_community)


def _steps(random: Generator) -> int:
    return int(random.choice([5, 10, 20, 50, 100, 200, 500]))


def _average(rate: float, steps: int) -> float:
    return float(np.trapezoid((1 + rate / steps) ** np.arange(steps + 1)) / steps)


def _experiment(
    random: Generator, drift: str, kind: str, rate: float, noise: float, steps: int, start: float
) -> dict[str, Any]:
    paths, seed = int(10 ** random.uniform(2.5, 4.5)), int(random.integers(2**31))
    return {
        "drift": {"x": drift},
        "parameters": {"a": float(rate), "s": float(noise)},
        "noise": {"kind": kind, "intensity": "s"},
        "initial": {"x": start},
        "run": {
            "scheme": "euler_maruyama",
            "t_end": 1,
            "dt": 1 / steps,
            "paths": paths,
            "seed": seed,
        },
        "analysis": {"invasion": False, "stability": False},
    }


def check(family: Family, number: int) -> Counter[str]:
    experiment, biases = family(np.random.default_rng([FAMILIES.index(family), number]))
    view = View(ensembles.run(experiment, workers=1))
    sizes = [2 * abs(bias) / np.ptp(view.estimate(name, "x")[0]) for name, bias in biases.items()]
    worst, warnings = max(sizes, default=0), cautions(view)
    counts = Counter(runs=1, sound=int(worst < _SOUND), biased=int(worst > _BIASED))
    counts["false_alarms"] += bool(counts["sound"] and warnings)
    counts["missed"] += bool(counts["biased"] and not any("The step" in text for text in warnings))
    return counts


def main(runs: int = 100) -> int:
    checks = {family.__name__: partial(check, family) for family in FAMILIES}
    total = tabulate(checks, runs, _COLUMNS, ("false_alarms", "missed"))
    return int(
        total["false_alarms"] > 0.05 * total["sound"] or total["missed"] > 0.05 * total["biased"]
    )


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
