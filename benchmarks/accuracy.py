"""Time to a mean with a bias of 0.001, from a million paths: python -m benchmarks.accuracy

On one core. A scheme's bias is measured at long steps, where it is plain, and fitted by its two
leading powers of dt. A peer is timed on fewer paths, and computes no statistics.
"""

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import ensembles
from benchmarks.peers.transformed import PEERS, Equation, Solver, numpy_loop
from benchmarks.timing import CORES, hardware, interleaved, print_table, run_seconds, seconds
from ensembles.experiment.loading import read_experiment
from ensembles.runner.plan import make_plan
from ensembles.runner.simulation import simulate

_PATHS, _PEER_PATHS, _BLOCK_PATHS, _BIAS = 10**6, 2**13, 2**15, 0.001
_FIGURE = Path("results/accuracy.png")
_NO_STUDIES = dict.fromkeys(("step_check", "stability", "invasion"), False)

Bias = Callable[[Any], Any]


@dataclass(frozen=True)
class Task:
    """The mean of y at the end."""

    name: str
    tables: dict[str, Any]
    scheme: str
    equation: Equation
    y_of: Callable[[np.ndarray], np.ndarray]
    truth: float
    # By weak order: the numbers of steps at which the bias is measured.
    rungs: dict[int, tuple[int, ...]]

    def experiment(self, scheme: str, steps: int, seed: int = 0) -> dict[str, Any]:
        t_end = self.equation.t_end
        run = {"t_end": t_end, "save_every": t_end, "dt": t_end / steps, "scheme": scheme}
        return self.tables | {"run": run | {"paths": _PATHS, "keep_paths": 100, "seed": seed}}


def _prey_and_predator(u: Any, exp: Any) -> tuple[Any, Any]:
    x, y = exp(u[0]), exp(u[1])
    return 1 - 0.15**2 / 2 - x / 2.8 - y / (1 + x), x / (1 + x) - 0.5 - 0.1**2 / 2


def _immigration(u: Any, exp: Any) -> tuple[Any]:
    """Of the square root."""
    return ((1 - 0.3**2 / 4) / 2 / u[0] - u[0] / 2,)


TASKS = (
    Task(
        "prey and predator",
        {
            "drift": {"x": "x*(1 - x/2.8) - x*y/(1 + x)", "y": "x*y/(1 + x) - 0.5*y"},
            "noise": {"kind": "multiplicative", "intensity": {"x": 0.15, "y": 0.1}},
            "initial": {"x": 2, "y": 0.5},
        },
        "log_weak2",
        Equation(_prey_and_predator, (0.15, 0.1), (np.log(2), np.log(0.5)), 20),
        lambda u: np.exp(u[1]),
        0.9826,
        {1: (100, 200, 400), 2: (16, 20, 25, 32, 40, 64)},
    ),
    Task(
        "immigration and death",
        {
            "drift": {"y": "1 - y"},
            "noise": {"sources": {"W": {"y": "0.3*sqrt(y)"}}},
            "initial": {"y": 4},
        },
        "weak2",
        Equation(_immigration, (0.15,), (2.0,), 2),
        lambda u: u[0] ** 2,
        1 + 3 * np.exp(-2),
        {1: (10, 20, 40), 2: (3, 4, 5, 7, 10, 20)},
    ),
)


def _fitted(task: Task, order: int, mean_at: Callable[[int], float]) -> Bias:
    def powers(steps: Any) -> np.ndarray:
        return np.asarray(steps, float)[..., None] ** [-order, -order - 1]

    rungs = task.rungs[order]
    weights = np.linalg.lstsq(powers(rungs), [mean_at(n) - task.truth for n in rungs])[0]
    return lambda steps: abs(powers(steps) @ weights)


def _our_mean(task: Task, scheme: str, steps: int) -> float:
    experiment = task.experiment(scheme, steps) | {"analysis": _NO_STUDIES}
    return float(ensembles.run(experiment, progress=False).final.sel(species="y").mean())


def _their_mean(task: Task, solve: Solver, steps: int, calls: int = _PATHS // _PEER_PATHS) -> float:
    return float(np.mean([task.y_of(solve(steps, seed)).mean() for seed in range(calls)]))


def _their_seconds(solve: Solver, steps: int) -> float:
    calls = max(1, 400 // steps)
    return seconds(lambda: [solve(steps, k) for k in range(calls)]) * _PATHS / _PEER_PATHS / calls


def _path_seconds(task: Task, steps: int) -> float:
    """With their minima, extinctions and time averages, but no check, statistic or store."""
    plan = make_plan(read_experiment(task.experiment(task.scheme, steps)))
    run = partial(simulate, plan.variants[0].setup, plan.constants, range(_BLOCK_PATHS))
    return seconds(lambda: [len(run().failed) for _ in range(8)]) * _PATHS / _BLOCK_PATHS / 8


def _contenders(task: Task) -> dict[str, tuple[Bias, Callable[[int], float]]]:
    """The bias and the seconds of each, by the number of steps."""
    found: dict[str, tuple[Bias, Callable[[int], float]]] = {}
    for scheme, order in (task.scheme, 2), ("milstein", 1):
        found[f"ensembles, {scheme}"] = (
            _fitted(task, order, partial(_our_mean, task, scheme)),
            lambda steps, scheme=scheme: run_seconds(task.experiment(scheme, steps), 1),
        )
    found["ensembles, its paths alone"] = (
        found[f"ensembles, {task.scheme}"][0],
        partial(_path_seconds, task),
    )
    plain = {order: numpy_loop(task.equation, _PEER_PATHS, order) for order in (1, 2)}
    biases = {k: _fitted(task, k, partial(_their_mean, task, plain[k])) for k in plain}
    for name, (prepare, order) in PEERS.items():
        solve, steps = prepare(task.equation, _PEER_PATHS), task.rungs[order][0]
        gap = _their_mean(task, solve, steps, 16) - _their_mean(task, plain[order], steps, 16)
        if not abs(gap) < 4.5 * task.y_of(solve(steps, 0)).std() / np.sqrt(8 * _PEER_PATHS):
            raise SystemExit(f"{name} is not the scheme whose bias was measured, on {task.name}")
        found[name] = biases[order], partial(_their_seconds, solve)
    return found


def _steps_for(bias: Bias, allowed: float) -> int:
    steps = np.arange(1, 10**5)
    return int(steps[bias(steps) > allowed].max(initial=1)) + 1


def measure(task: Task, ax: Any) -> list[list[str]]:
    contenders, errors = _contenders(task), _BIAS * np.array([1, 3, 10])
    steps = {name: [_steps_for(own[0], e) for e in errors] for name, own in contenders.items()}
    trials = {
        f"{name} {n}": partial(own[1], n) for name, own in contenders.items() for n in steps[name]
    }
    # The median leaves out the round that compiles.
    times = interleaved(trials, 5)
    curves = {name: [times[f"{name} {n}"] for n in steps[name]] for name in contenders}
    for name, curve in curves.items():
        label = name.replace(task.scheme, "order 2")
        ax.loglog(curve, contenders[name][0](steps[name]), "o-", label=label)
    ax.set(title=task.name, xlabel="seconds for a million paths, one core", ylabel="bias")
    ours = next(iter(curves.values()))[0]
    return [
        [task.name, name, f"{steps[name][0]:,}", f"{curve[0]:.2f}", f"{curve[0] / ours:.1f}"]
        for name, curve in curves.items()
    ]


def main() -> None:
    os.sched_setaffinity(0, CORES[:1])
    logging.getLogger("ensembles").setLevel(logging.ERROR)
    figure = Figure(figsize=(11, 4.5), layout="constrained")
    rows = [row for own in zip(TASKS, figure.subplots(1, 2), strict=True) for row in measure(*own)]
    print(f"At a bias of {_BIAS}, on one core. {hardware()}.\n")
    print_table(["", "", "steps", "seconds", "over ours"], rows)
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=4)
    _FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(_FIGURE)
    print(f"Error against time: {_FIGURE}")


if __name__ == "__main__":
    main()
