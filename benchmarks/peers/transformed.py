"""The peers at their best for a mean: in coordinates with constant noise, by Heun's method.

There it has weak order 2. Each entry gives a function from (steps, seed) to the final states, by
(coordinate, path).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

Solver = Callable[[int, int], np.ndarray]


@dataclass(frozen=True)
class Equation:
    """du = drift(u, exp) dt + noise dW, where `drift` gives a tuple."""

    drift: Callable[..., tuple[Any, ...]]
    noise: tuple[float, ...]
    start: tuple[float, ...]
    t_end: float


def numpy_loop(equation: Equation, paths: int, order: int = 2) -> Solver:
    noise = np.array(equation.noise)[:, None]

    def solve(steps: int, seed: int) -> np.ndarray:
        random, dt = np.random.Generator(np.random.SFC64(seed)), equation.t_end / steps
        u = np.outer(equation.start, np.ones(paths))
        for _ in range(steps):
            push = dt * np.array(equation.drift(u, np.exp))
            u += push + noise * dt**0.5 * random.standard_normal(u.shape)
            if order == 2:
                u += (dt * np.array(equation.drift(u, np.exp)) - push) / 2
        return u

    return solve


def numba_loop(equation: Equation, paths: int) -> Solver:
    import numba

    fast = partial(numba.njit, fastmath=True, error_model="numpy")
    drift, exp = fast(inline="always")(equation.drift), fast(lambda x: np.exp(x))
    noise, start, t_end = equation.noise, np.array(equation.start), equation.t_end

    @fast
    def solve(steps: int, seed: int) -> np.ndarray:
        final, dt = np.empty((paths, len(start))), t_end / steps
        for u in final:
            u[:] = start
            for _ in range(steps):
                first = drift(u, exp)
                for i in range(len(first)):
                    u[i] += dt * first[i] + noise[i] * dt**0.5 * np.random.standard_normal()
                second = drift(u, exp)
                for i in range(len(first)):
                    u[i] += dt / 2 * (second[i] - first[i])
        return final.T

    return solve


def jax_scan(equation: Equation, paths: int) -> Solver:
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    noise = np.array(equation.noise)[:, None]

    @partial(jax.jit, static_argnums=0)
    def solve(steps: int, key: Any) -> Any:
        dt = equation.t_end / steps

        def step(u: Any, key: Any) -> tuple[Any, None]:
            push = dt * jnp.array(equation.drift(u, jnp.exp))
            u += push + noise * dt**0.5 * jax.random.normal(key, u.shape)
            return u + (dt * jnp.array(equation.drift(u, jnp.exp)) - push) / 2, None

        start = jnp.outer(jnp.array(equation.start), jnp.ones(paths))
        return jax.lax.scan(step, start, jax.random.split(key, steps))[0]

    return lambda steps, seed: np.asarray(solve(steps, jax.random.key(seed)))


def with_diffrax(equation: Equation, paths: int) -> Solver:
    import diffrax
    import jax
    import jax.numpy as jnp
    import lineax

    jax.config.update("jax_enable_x64", True)
    noise = lineax.DiagonalLinearOperator(jnp.array(equation.noise))

    def one_path(dt: float, key: Any) -> Any:
        brownian = diffrax.UnsafeBrownianPath((len(equation.noise),), key)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, u, _: jnp.array(equation.drift(u, jnp.exp))),
            diffrax.ControlTerm(lambda t, u, _: noise, brownian),
        )
        span, start = (0.0, equation.t_end, dt), jnp.array(equation.start)
        options = {"adjoint": diffrax.ForwardMode(), "max_steps": None}
        return diffrax.diffeqsolve(terms, diffrax.Heun(), *span, start, **options).ys[-1]

    solve = jax.jit(jax.vmap(one_path, (None, 0)))
    return lambda steps, seed: (
        np.asarray(solve(equation.t_end / steps, jax.random.split(jax.random.key(seed), paths))).T
    )


def with_sdepy(equation: Equation, paths: int) -> Solver:
    """It has Euler–Maruyama only."""
    import sdepy

    @sdepy.integrate(q=0, sources={"dt", "dw"})
    def terms(t: float, u: Any) -> dict[str, Any]:
        return {"dt": np.array(equation.drift(u, np.exp)), "dw": np.array(equation.noise)[:, None]}

    def solve(steps: int, seed: int) -> np.ndarray:
        start, random = (
            np.array(equation.start)[:, None],
            np.random.Generator(np.random.SFC64(seed)),
        )
        process = terms(x0=start, vshape=len(start), paths=paths, steps=steps + 1, rng=random)
        return np.asarray(process(np.array([0, equation.t_end])))[-1]

    return solve


# With the weak order of each.
PEERS = {
    "NumPy loop": (numpy_loop, 2),
    "Numba loop": (numba_loop, 2),
    "JAX scan": (jax_scan, 2),
    "diffrax": (with_diffrax, 2),
    "sdepy": (with_sdepy, 1),
}
