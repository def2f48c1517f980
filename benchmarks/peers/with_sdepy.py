"""sdepy, vectorised over paths. It has Euler–Maruyama only, and one Wiener process an equation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import sdepy

from benchmarks.workloads import SAVES, Workload


def prepare(workload: Workload, paths: int) -> Callable[[int], np.ndarray] | None:
    if workload.general:
        return None
    sigma, times = workload.sigmas(paths), np.linspace(0, workload.t_end, SAVES + 1)

    @sdepy.integrate(q=0, sources={"dt", "dw"})
    def equations(t: float, u: Any) -> dict[str, Any]:
        return {
            "dt": np.asarray(workload.drift(u, np)),
            "dw": np.asarray(workload.noise(u, sigma, np)),
        }

    def run(seed: int) -> np.ndarray:
        process = equations(
            x0=np.array(workload.start)[:, None],
            vshape=len(workload.start),
            paths=paths,
            steps=workload.steps + 1,
            rng=np.random.Generator(np.random.SFC64(seed)),
        )
        return np.asarray(process(times))[1:]

    return run
