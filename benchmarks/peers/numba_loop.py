"""Numba: prange over paths, fastmath, and the thread-safe np.random of its documentation."""

import math
from collections.abc import Callable

import numpy as np
from numba import njit, prange

from benchmarks import workloads as w

_fast = njit(fastmath=True, error_model="numpy", inline="always")


@_fast
def _crowding(u: np.ndarray, work: np.ndarray, s1: float, s2: float, dt: float) -> None:
    x, y = u[0], u[1]
    a, b = (
        s1 * math.sqrt(dt) * np.random.standard_normal(),
        s2 * math.sqrt(dt) * np.random.standard_normal(),
    )
    eaten = w.BETA * x * y / (w.THETA + x)
    dx = dt * (w.R * x * (1 - x / w.K) - eaten) + (x - w.X_STAR) * (
        a + 0.5 * (a * a - s1 * s1 * dt)
    )
    dy = dt * (w.E * eaten - w.D * y - w.GAMMA * y * y / (w.L + y)) + (y - w.Y_STAR) * (
        b + 0.5 * (b * b - s2 * s2 * dt)
    )
    u[0], u[1] = max(x + dx, 0) * (x > 0), max(y + dy, 0) * (y > 0)


@_fast
def _sir(u: np.ndarray, work: np.ndarray, s1: float, s2: float, dt: float) -> None:
    a, b = w.CONTACT * dt / w.POPULATION * u[0] * u[1], w.RECOVERY * dt * u[1]
    a += math.sqrt(a) * np.random.standard_normal()
    b += math.sqrt(b) * np.random.standard_normal()
    u[0], u[1], u[2] = max(u[0] - a, 0), max(u[1] + a - b, 0), u[2] + b


@_fast
def _lotka_volterra(u: np.ndarray, work: np.ndarray, s1: float, s2: float, dt: float) -> None:
    for i in range(w.SPECIES):
        work[i] = math.exp(u[i])
    for i in range(w.SPECIES):
        growth = 1 - w.LV_SIGMA**2 / 2
        for j in range(w.SPECIES):
            growth -= w.COMPETITION[i, j] * work[j]
        u[i] += dt * growth + w.LV_SIGMA * math.sqrt(dt) * np.random.standard_normal()


def prepare(workload: w.Workload, paths: int) -> Callable[[int], np.ndarray]:
    step = {"sir": _sir, "lotka_volterra": _lotka_volterra}.get(workload.name, _crowding)
    start, dt, between = np.array(workload.start), workload.dt, workload.steps // w.SAVES
    sigma = workload.sigmas(paths).reshape(2, -1) * np.ones(paths)

    @njit(parallel=True, fastmath=True, error_model="numpy")
    def solve(sigma: np.ndarray) -> np.ndarray:
        saved = np.empty((paths, w.SAVES, len(start)))
        for path in prange(paths):
            u, work = start.copy(), np.empty(len(start))
            for save in range(w.SAVES):
                for _ in range(between):
                    step(u, work, sigma[0, path], sigma[1, path], dt)
                saved[path, save] = u
        return saved

    return lambda seed: solve(sigma).transpose(1, 2, 0)
