"""The four workloads: as an experiment for us, and as plain equations for the peers.

The equations take `xp`, NumPy or jax.numpy, and states whose first axis is the species.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

R, K, BETA, E, THETA, L, D, GAMMA = 0.2, 50.0, 0.214, 0.628, 10.0, 0.5, 0.06, 0.05
X_STAR, Y_STAR = 39.9277094035656, 9.399745755645665
POPULATION, CONTACT, RECOVERY = 10_000.0, 0.3, 0.2
SPECIES, LV_SIGMA = 20, 0.2
COMPETITION = np.random.default_rng(0).uniform(0.01, 0.05, (SPECIES, SPECIES)).round(4)
np.fill_diagonal(COMPETITION, 1.0)
SAVES = 100


@dataclass(frozen=True)
class Workload:
    """`noise` gives diagonal coefficients, or the columns of a matrix if `general`.

    `step` is the scheme written out by hand. `sigmas` draws each path's two intensities.
    """

    name: str
    tables: dict[str, Any]
    start: tuple[float, ...]
    sources: int
    drift: Callable[..., Any]
    noise: Callable[..., Any]
    step: Callable[..., Any]
    sigmas: Callable[[int], np.ndarray]
    milstein: bool = False
    general: bool = False
    in_logs: bool = False

    @property
    def dt(self) -> float:
        return float(self.tables["run"]["dt"])

    @property
    def t_end(self) -> float:
        return float(self.tables["run"]["t_end"])

    @property
    def steps(self) -> int:
        return round(self.t_end / self.dt)

    @property
    def path_steps(self) -> int:
        points = math.prod(axis["points"] for axis in self.tables.get("sweep", {}).values())
        return int(points * self.tables["run"]["paths"] * self.steps)

    def experiment(self, **run: Any) -> dict[str, Any]:
        return {**self.tables, "run": self.tables["run"] | run}


def _crowding_drift(u: Any, xp: Any) -> Any:
    x, y = xp.maximum(u[0], 0), xp.maximum(u[1], 0)
    eaten = BETA * x * y / (THETA + x)
    return R * x * (1 - x / K) - eaten, E * eaten - D * y - GAMMA * y * y / (L + y)


def _crowding_noise(u: Any, sigma: Any, xp: Any) -> Any:
    return sigma[0] * (u[0] - X_STAR) * (u[0] > 0), sigma[1] * (u[1] - Y_STAR) * (u[1] > 0)


def _crowding_step(u: Any, z: Any, sigma: Any, dt: float, xp: Any) -> Any:
    x, y = u
    eaten = (BETA * dt) * x * y / (THETA + x)
    a, b = (sigma[0] * dt**0.5) * z[0], (sigma[1] * dt**0.5) * z[1]
    new_x = x * (1 + R * dt - (R * dt / K) * x) - eaten
    new_y = y * (1 - D * dt - (GAMMA * dt) * y / (L + y)) + E * eaten
    new_x += (x - X_STAR) * (a * (1 + 0.5 * a) - 0.5 * dt * sigma[0] ** 2)
    new_y += (y - Y_STAR) * (b * (1 + 0.5 * b) - 0.5 * dt * sigma[1] ** 2)
    return xp.maximum(new_x, 0) * (x > 0), xp.maximum(new_y, 0) * (y > 0)


def _sir_rates(u: Any, xp: Any) -> Any:
    infected = xp.maximum(u[1], 0)
    return (CONTACT / POPULATION) * xp.maximum(u[0], 0) * infected, RECOVERY * infected


def _sir_drift(u: Any, xp: Any) -> Any:
    infection, recovery = _sir_rates(u, xp)
    return -infection, infection - recovery, recovery


def _sir_noise(u: Any, sigma: Any, xp: Any) -> Any:
    a, b = map(xp.sqrt, _sir_rates(u, xp))
    return (-a, a, 0 * a), (0 * b, -b, b)


def _sir_step(u: Any, z: Any, sigma: Any, dt: float, xp: Any) -> Any:
    a, b = (CONTACT * dt / POPULATION) * u[0] * u[1], (RECOVERY * dt) * u[1]
    a, b = a + xp.sqrt(a) * z[0], b + xp.sqrt(b) * z[1]
    return xp.maximum(u[0] - a, 0), xp.maximum(u[1] + a - b, 0), u[2] + b


def _lv_drift(u: Any, xp: Any) -> Any:
    return (1 - LV_SIGMA**2 / 2) - xp.asarray(COMPETITION) @ xp.exp(xp.asarray(u))


def _lv_step(u: Any, z: Any, sigma: Any, dt: float, xp: Any) -> Any:
    return u + dt * _lv_drift(u, xp) + (LV_SIGMA * dt**0.5) * z


def _fixed(paths: int) -> np.ndarray:
    return np.array([0.01, 0.2])


def _from_the_grid(paths: int) -> np.ndarray:
    return np.random.default_rng().integers(0, 100, (2, paths)) / 99 * [[0.1], [0.3]]


_RUN = {"dt": 0.01, "t_end": 100, "save_every": 1, "keep_paths": 100, "seed": 1}
_CROWDING = (30.0, 8.0), 2, _crowding_drift, _crowding_noise, _crowding_step
_LV_DRIFT = {
    f"x{i}": f"x{i}*(1 - {' - '.join(f'{a}*x{j}' for j, a in enumerate(row))})"
    for i, row in enumerate(COMPETITION)
}
REFERENCE = Workload(
    "reference",
    {"model": "crowding", "run": _RUN | {"scheme": "milstein", "paths": 200_000}},
    *_CROWDING,
    _fixed,
    milstein=True,
)
SIR = Workload(
    "sir",
    {
        "events": {
            "infection": {"rate": "beta*S*I/N", "change": {"S": -1, "I": 1}},
            "recovery": {"rate": "gamma*I", "change": {"I": -1, "R": 1}},
        },
        "parameters": {"beta": CONTACT, "gamma": RECOVERY, "N": POPULATION},
        "noise": {"kind": "demographic"},
        "initial": {"S": 9850, "I": 50, "R": 100},
        "run": _RUN | {"paths": 200_000},
    },
    *((9850.0, 50.0, 100.0), 2, _sir_drift, _sir_noise, _sir_step, _fixed),
    general=True,
)
LOTKA_VOLTERRA = Workload(
    "lotka_volterra",
    {
        "drift": _LV_DRIFT,
        "noise": {"kind": "multiplicative", "intensity": LV_SIGMA},
        "initial": dict.fromkeys(_LV_DRIFT, 0.5),
        "run": _RUN | {"scheme": "log_euler", "paths": 50_000, "t_end": 20, "save_every": 0.2},
    },
    *((math.log(0.5),) * SPECIES, SPECIES, _lv_drift),
    *(lambda u, sigma, xp: LV_SIGMA + 0 * xp.asarray(u), _lv_step, _fixed),
    in_logs=True,
)
SWEEP = Workload(
    "sweep",
    {
        "model": "crowding",
        "sweep": {
            "sigma1": {"from": 0, "to": 0.1, "points": 100},
            "sigma2": {"from": 0, "to": 0.3, "points": 100},
        },
        "run": _RUN | {"scheme": "milstein", "paths": 16, "keep_paths": 1},
    },
    *_CROWDING,
    _from_the_grid,
    milstein=True,
)
WORKLOADS = {workload.name: workload for workload in (REFERENCE, SIR, LOTKA_VOLTERRA, SWEEP)}
