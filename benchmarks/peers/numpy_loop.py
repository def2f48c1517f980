"""A loop over steps on arrays that fit in cache, with NumPy's fastest generator."""

from collections.abc import Callable

import numpy as np

from benchmarks.workloads import SAVES, Workload


def prepare(workload: Workload, paths: int) -> Callable[[int], np.ndarray]:
    sigma, dt = workload.sigmas(paths), workload.dt

    def run(seed: int) -> np.ndarray:
        generator = np.random.Generator(np.random.SFC64(seed))
        state, z = np.outer(workload.start, np.ones(paths)), np.empty((workload.sources, paths))
        saved = np.empty((SAVES, len(state), paths))
        for save in range(SAVES):
            for _ in range(workload.steps // SAVES):
                state = workload.step(state, generator.standard_normal(out=z), sigma, dt, np)
            saved[save] = state
        return saved

    return run
