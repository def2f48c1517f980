"""200 random-start paths on 128 cells, beside py-pde: python -m benchmarks.reaction_diffusion

Both use the same grid and starts, on one core, warm. Error is the largest gap at the end from a
tight solution. py-pde gets whichever of its solvers and tolerances is fastest at no more error
than a target; we get the largest step at no more error than py-pde then has.
"""

import logging
import os
from collections.abc import Callable

import numpy as np
import pde
from scipy.integrate import solve_ivp

import ensembles
from benchmarks.timing import CORES, hardware, interleaved, print_table, run_seconds, seconds

_PATHS, _CELLS, _END, _TARGET, _PROBES = 200, 128, 5, 1e-4, 3
_MOBILITY = np.array([[0.01], [0.02], [0.005]])
_D1, _D2 = "(u + v + 0.5*w)", "(u + 0.5*v + w)"
_EQUATIONS = {
    "u": f"0.01*laplace(u) + u*(1 - u - 0.5*v/{_D1} - 0.5*w/{_D2})",
    "v": f"0.02*laplace(v) + v*(u/{_D1} - 0.5)",
    "w": f"0.005*laplace(w) + w*(u/{_D2} - 0.5)",
}


def _ours(dt: float, paths: int) -> dict:
    return {
        "model": "ratio_dependent",
        "space": {"size": 1, "cells": _CELLS, "diffusion": {"u": "d1", "v": "d2", "w": "d3"}},
        "initial": {"u": {"random_field": [0.2, 0.8]}}
        | {n: {"random_field": [0.1, 0.3]} for n in "vw"},
        "run": {"paths": paths, "t_end": _END, "dt": dt, "save_every": _END},
    }


def _tight(start: np.ndarray) -> np.ndarray:
    def slope(_: float, flat: np.ndarray) -> np.ndarray:
        u, v, w = fields = flat.reshape(3, -1)
        first, second = u + v + 0.5 * w, u + 0.5 * v + w
        rates = [1 - u - 0.5 * v / first - 0.5 * w / second, u / first - 0.5, u / second - 0.5]
        curvature = np.diff(np.pad(fields, ((0, 0), (1, 1)), "edge"), 2) * _CELLS**2
        return (fields * rates + _MOBILITY * curvature).ravel()

    return (
        solve_ivp(slope, (0, _END), start.ravel(), "LSODA", rtol=1e-11, atol=1e-13)
        .y[:, -1]
        .reshape(3, -1)
    )


def _theirs(solver: str, dt: float, **options: object) -> Callable[[np.ndarray], np.ndarray]:
    """One compiled stepper for all paths, so that py-pde compiles nothing while it is timed."""
    grid = pde.CartesianGrid([(0, 1)], _CELLS)
    state = pde.FieldCollection([pde.ScalarField(grid, 0.3) for _ in range(3)])
    equation = pde.PDE(_EQUATIONS, bc={"derivative": 0})
    stepper = pde.solvers.base.SolverBase.from_name(solver, equation, **options).make_stepper(
        state, dt
    )

    def solve(start: np.ndarray) -> np.ndarray:
        state.data[:] = start
        stepper(state, 0, _END)
        return state.data.copy()

    return solve


def main() -> None:
    os.sched_setaffinity(0, CORES[:1])
    logging.getLogger("ensembles").setLevel(logging.ERROR)
    starts = ensembles.run(_ours(1, _PATHS)).trajectory.values[:, 0]
    truth = np.array([_tight(start) for start in starts[:_PROBES]])
    # An explicit step is stable up to h²/2D = 0.00153.
    candidates = {
        "Euler, dt = 0.00125": _theirs("euler", 0.00125),
        "Runge–Kutta, adaptive": _theirs("runge-kutta", 0.001, adaptive=True, tolerance=1e-4),
        "SciPy LSODA": _theirs("scipy", 0.001, method="LSODA", rtol=1e-4, atol=1e-6),
        "SciPy BDF": _theirs("scipy", 0.001, method="BDF", rtol=1e-4, atol=1e-6),
    }
    errors = {
        name: abs([solve(s) for s in starts[:_PROBES]] - truth).max()
        for name, solve in candidates.items()
    }
    best = min(
        (name for name in errors if errors[name] <= _TARGET),
        key=lambda name: seconds(lambda: candidates[name](starts[0])),
    )
    for steps in (
        10,
        16,
        20,
        25,
        32,
        40,
        50,
        80,
        100,
        125,
        160,
        200,
        250,
        320,
        400,
        500,
        800,
        1000,
        2000,
    ):
        error = abs(
            ensembles.run(_ours(_END / steps, _PROBES)).trajectory.values[:, -1] - truth
        ).max()
        if error <= errors[best]:
            break
    trials = {
        "ours": lambda: run_seconds(_ours(_END / steps, _PATHS), 1),
        "theirs": lambda: seconds(lambda: [candidates[best](start) for start in starts]),
    }
    t = interleaved(trials, 3)
    print(f"To t = {_END}, one core, medians of 3. {hardware()}.\n")
    print_table(
        ["", "error", "seconds", "ratio"],
        [
            [f"ensembles, dt = {_END / steps:g}", f"{error:.1e}", f"{t['ours']:.2f}", ""],
            [
                f"py-pde, {best}",
                f"{errors[best]:.1e}",
                f"{t['theirs']:.2f}",
                f"{t['theirs'] / t['ours']:.1f}×",
            ],
        ],
    )


if __name__ == "__main__":
    main()
