"""diffrax under jit and vmap, with its fastest Brownian path and no reverse-mode bookkeeping."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import lineax
import numpy as np

from benchmarks.workloads import SAVES, Workload

jax.config.update("jax_enable_x64", True)


def prepare(workload: Workload, paths: int) -> Callable[[int], np.ndarray]:
    sigmas = (workload.sigmas(paths).reshape(2, -1) * np.ones(paths)).T
    saves = diffrax.SaveAt(ts=np.linspace(0, workload.t_end, SAVES + 1)[1:])

    def noise(t: Any, u: Any, sigma: Any) -> Any:
        coefficients = jnp.asarray(workload.noise(u, sigma, jnp))
        if workload.general:
            return coefficients.T
        # Its Milstein takes a full matrix only.
        return (
            jnp.diag(coefficients)
            if workload.milstein
            else lineax.DiagonalLinearOperator(coefficients)
        )

    def one_path(key: Any, sigma: Any) -> Any:
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, u, _: jnp.asarray(workload.drift(u, jnp))),
            diffrax.ControlTerm(noise, diffrax.UnsafeBrownianPath((workload.sources,), key)),
        )
        solver = diffrax.ItoMilstein() if workload.milstein else diffrax.Euler()
        span = 0.0, workload.t_end, workload.dt
        options = {"saveat": saves, "adjoint": diffrax.ForwardMode(), "max_steps": None}
        return diffrax.diffeqsolve(
            terms, solver, *span, jnp.array(workload.start), sigma, **options
        ).ys

    solve = jax.jit(jax.vmap(one_path))
    return lambda seed: np.asarray(
        solve(jax.random.split(jax.random.key(seed), paths), sigmas)
    ).transpose(1, 2, 0)
