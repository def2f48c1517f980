"""A jitted lax.scan over steps, on all paths at once."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.workloads import SAVES, Workload

jax.config.update("jax_enable_x64", True)


def prepare(workload: Workload, paths: int) -> Callable[[int], np.ndarray]:
    sigma, start = workload.sigmas(paths), np.outer(workload.start, np.ones(paths))

    def step(state: Any, key: Any) -> tuple[Any, None]:
        z = jax.random.normal(key, (workload.sources, paths))
        return workload.step(state, z, sigma, workload.dt, jnp), None

    def to_next_save(state: Any, keys: Any) -> tuple[Any, Any]:
        state = jax.lax.scan(step, state, keys)[0]
        return state, jnp.asarray(state)

    @jax.jit
    def solve(key: Any) -> Any:
        keys = jax.random.split(key, (SAVES, workload.steps // SAVES))
        return jax.lax.scan(to_next_save, start if workload.in_logs else tuple(start), keys)[1]

    return lambda seed: np.asarray(solve(jax.random.key(seed)))
