"""pyito, with jitted coefficients. It saves the final state or every step; here, the final one."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pyito
from numba import njit

from benchmarks import workloads as w

_fast = njit(fastmath=True, error_model="numpy")


@_fast
def _crowding_drift(t: float, u: Any, sigma: Any) -> Any:
    x, y = max(u[0], 0), max(u[1], 0)
    eaten = w.BETA * x * y / (w.THETA + x)
    return w.R * x * (1 - x / w.K) - eaten, w.E * eaten - w.D * y - w.GAMMA * y * y / (w.L + y)


@_fast
def _crowding_noise(t: float, u: Any, sigma: Any) -> Any:
    return sigma[0] * (u[0] - w.X_STAR) * (u[0] > 0), sigma[1] * (u[1] - w.Y_STAR) * (u[1] > 0)


@_fast
def _crowding_slope(t: float, u: Any, sigma: Any) -> Any:
    return sigma


@_fast
def _sir_drift(t: float, u: Any, sigma: Any) -> Any:
    infection, recovery = w.CONTACT / w.POPULATION * u[0] * max(u[1], 0), w.RECOVERY * max(u[1], 0)
    return -infection, infection - recovery, recovery


@_fast
def _sir_noise(t: float, u: Any, sigma: Any) -> Any:
    flows = _sir_drift(t, u, sigma)
    a, b = math.sqrt(-flows[0]), math.sqrt(flows[2])
    return np.array(((-a, 0.0, 0.0), (a, -b, 0.0), (0.0, b, 0.0)))


@_fast
def _lv_drift(t: float, u: Any, sigma: Any) -> Any:
    return (1 - w.LV_SIGMA**2 / 2) - w.COMPETITION @ np.exp(u)


@_fast
def _lv_noise(t: float, u: Any, sigma: Any) -> Any:
    return np.full(w.SPECIES, w.LV_SIGMA)


def prepare(workload: w.Workload, paths: int) -> Callable[[int], np.ndarray]:
    functions = {"sir": (_sir_drift, _sir_noise), "lotka_volterra": (_lv_drift, _lv_noise)}
    coefficients = functions.get(workload.name, (_crowding_drift, _crowding_noise, _crowding_slope))
    method = "milstein" if workload.milstein else "euler_maruyama"
    # One call has one set of parameters, so a sweep is a call a point.
    points = workload.sigmas(max(paths // 16, 1)).reshape(2, -1).T
    each, span = paths // len(points), (0.0, workload.t_end)

    def run(seed: int) -> np.ndarray:
        finals = [
            pyito.integrate(
                pyito.SDE(*coefficients, args=tuple(sigma)),
                *(np.array(workload.start), span, workload.dt, method, each),
                seed=seed * paths + i * each,
            )
            for i, sigma in enumerate(points)
        ]
        return np.concatenate(finals).T[None]

    return run
