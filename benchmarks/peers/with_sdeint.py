"""sdeint: one path at a time, by its fastest method, Euler–Maruyama."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sdeint

from benchmarks.workloads import SAVES, Workload


def prepare(workload: Workload, paths: int) -> Callable[[int], np.ndarray]:
    times, between = np.linspace(0, workload.t_end, workload.steps + 1), workload.steps // SAVES

    def one_path(sigma: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        def drift(u: Any, t: float) -> np.ndarray:
            return np.asarray(workload.drift(u, np))

        def noise(u: Any, t: float) -> np.ndarray:
            coefficients = np.asarray(workload.noise(u, sigma, np))
            return coefficients.T if workload.general else np.diag(coefficients)

        path = sdeint.itoEuler(drift, noise, np.array(workload.start), times, generator=generator)
        return np.asarray(path[between::between])

    def run(seed: int) -> np.ndarray:
        generator = np.random.default_rng(seed)
        sigmas = (workload.sigmas(paths).reshape(2, -1) * np.ones(paths)).T
        return np.stack([one_path(sigma, generator) for sigma in sigmas], axis=2)

    return run
