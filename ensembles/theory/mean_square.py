"""Second moments of a linearisation, exactly: of the SDE and of the schemes that step it.

M = E[u uᵀ] obeys M' = J M + M Jᵀ + Σ Bₖ M Bₖᵀ. Operators act on the upper triangle of M.
"""

import math

import numpy as np

from ensembles.arrays import Floats
from ensembles.theory.linearisation import Linearisation, eigenvalues, growth_rates

# The operator has n(n + 1)/2 rows, and its eigenvalues cost the cube of that.
MOST_SPECIES = 50
# Terms kept of the series for exp(J dt) and for exp(dt Σ B⊗B). Inside the orthant, a log
# scheme linearises to its plain twin.
SERIES = {
    "euler_maruyama": (1, 1),
    "log_euler": (1, 1),
    "milstein": (1, 2),
    "log_milstein": (1, 2),
    "weak2": (2, 2),
    "log_weak2": (2, 2),
    "rk4": (4, 0),
}


def _sandwich(left: Floats, right: Floats) -> Floats:
    """The operator M ↦ left M rightᵀ on symmetric matrices."""
    i, j = np.triu_indices(left.shape[-1])
    a, b = i[:, None], j[:, None]
    mirrored = left[..., a, j] * right[..., b, i] * (i != j)
    return np.asarray(left[..., a, i] * right[..., b, j] + mirrored)


def _transposed(linear: Linearisation, adjoint: bool) -> tuple[Floats, Floats]:
    drift, slopes = linear.drift, linear.independent_slopes
    return (drift.mT, slopes.mT) if adjoint else (drift, slopes)


def _noise_operator(drift: Floats, slopes: Floats) -> Floats:
    total = np.zeros_like(_sandwich(drift, drift))
    for k in range(slopes.shape[1]):
        total += _sandwich(slopes[:, k], slopes[:, k])
    return total


def _drift_operator(drift: Floats, is_map: bool) -> Floats:
    if is_map:
        return _sandwich(drift, drift)
    identity = np.eye(drift.shape[-1])
    return _sandwich(drift, identity) + _sandwich(identity, drift)


def moment_operator(linear: Linearisation, *, adjoint: bool = False) -> Floats:
    """The derivative of M; for a map, its next value."""
    drift, slopes = _transposed(linear, adjoint)
    return _drift_operator(drift, linear.is_map) + _noise_operator(drift, slopes)


def step_operator(
    linear: Linearisation, scheme: str, dt: Floats | float, *, adjoint: bool = False
) -> Floats:
    """M after one step of a scheme."""
    if linear.is_map:
        return moment_operator(linear, adjoint=adjoint)
    drift, slopes = _transposed(linear, adjoint)
    step = np.reshape(dt, (-1, 1, 1))

    def series(matrix: Floats, terms: int) -> Floats:
        powers = (
            np.linalg.matrix_power(matrix, k) / math.factorial(k) for k in range(1, terms + 1)
        )
        return sum(powers, np.zeros_like(matrix))

    drift_terms, noise_terms = SERIES[scheme]
    mean = np.eye(drift.shape[-1]) + series(drift * step, drift_terms)
    noise = _noise_operator(drift, slopes) * step
    if drift_terms == 2:
        # The noise also feels the drift's move within the step.
        half = (drift * step / 2)[:, None]
        felt = _noise_operator(drift, slopes + half @ slopes + slopes @ half) * step
        return np.asarray(_sandwich(mean, mean) + felt + noise @ noise / 2)
    return _sandwich(mean, mean) + series(noise, noise_terms)


def leading_rate(matrices: Floats, is_map: bool) -> Floats:
    """The largest growth rate among each matrix's modes."""
    return np.asarray(growth_rates(eigenvalues(matrices), is_map).max(axis=-1))


def exact_rate(linear: Linearisation) -> Floats:
    """The growth rate of E|u|²."""
    return leading_rate(moment_operator(linear), linear.is_map)


def scheme_rate(linear: Linearisation, scheme: str, dt: Floats | float) -> Floats:
    """The growth rate of E|u|² under a scheme."""
    return leading_rate(step_operator(linear, scheme, dt), True) / dt


def step_limit(linear: Linearisation, scheme: str) -> Floats:
    """The step at which a scheme first loses the SDE's mean-square stability; NaN if unstable."""
    operator = moment_operator(linear)
    stable = leading_rate(operator, False) < 0
    linear = linear.take(stable)
    low = np.zeros(stable.sum())
    high = 1e-6 / abs(eigenvalues(operator[stable])).max(axis=1, initial=1e-300)
    for _ in range(60):
        holds = scheme_rate(linear, scheme, high) < 0
        if not holds.any():
            break
        low, high = np.where(holds, high, low), np.where(holds, 2 * high, high)
    for _ in range(34):
        middle = (low + high) / 2
        holds = scheme_rate(linear, scheme, middle) < 0
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    limit = np.full(len(stable), np.nan)
    limit[stable] = (low + high) / 2
    return limit


def noise_strength(linear: Linearisation) -> Floats:
    """σ² for scalar noise, and its like for matrices: how fast ln|u| spreads."""
    operator = _noise_operator(linear.drift, linear.independent_slopes)
    return np.asarray(abs(eigenvalues(operator)).max(axis=-1))


def diagonal_bound(linear: Linearisation) -> Floats:
    """An upper bound on the rate, from a Lyapunov function Σ wᵢuᵢ²; below zero it proves stability.

    The weights balance Jᵢⱼ against Jⱼᵢ. For a prey and its predator the cross terms then cancel,
    which leaves σᵢ² < −2 Jᵢᵢ.
    """
    size = abs(linear.drift)
    linked = (size + size.mT > 0) & ~np.eye(size.shape[-1], dtype=bool)
    size = np.where(size > 0, size, 1e-12 * size.mT + 1e-300)
    wanted = np.where(linked, np.log(size.mT / size) / 2, 0).sum(axis=2)
    laplacian = np.eye(size.shape[-1]) * linked.sum(axis=2)[:, None, :] - linked
    logs = np.einsum("pij,pj->pi", np.linalg.pinv(laplacian, hermitian=True), wanted)
    rescale = np.exp(logs[:, :, None] - logs[:, None, :])
    drift, slopes = linear.drift * rescale, linear.independent_slopes * rescale[:, None]
    form = drift.mT @ drift if linear.is_map else drift + drift.mT
    top = np.linalg.eigvalsh(form + (slopes.mT @ slopes).sum(axis=1))[:, -1]
    return growth_rates(top, linear.is_map)


def _unpack(triangles: Floats, n: int) -> Floats:
    i, j = np.triu_indices(n)
    full = np.empty((*triangles.shape[:-1], n, n))
    full[..., i, j] = full[..., j, i] = triangles
    return full


def second_moment_curve(linear: Linearisation, start: Floats, times: Floats) -> Floats:
    """E|u(t)|² at evenly spaced `times` (the last gap may differ), from M(0) = `start[point]`."""
    from scipy.linalg import expm  # Slow to import, and needed only here.

    operator, n = moment_operator(linear), linear.drift.shape[-1]
    i, j = np.triu_indices(n)
    gaps = np.diff(times)
    moment, curve = (
        linear.of_free(linear.of_free(start).mT)[:, i, j],
        [np.trace(start, axis1=1, axis2=2)],
    )
    with np.errstate(all="ignore"):
        usual, last = (
            np.linalg.matrix_power(operator, round(gap)) if linear.is_map else expm(operator * gap)
            for gap in gaps[[0, -1]]
        )
        for advance in [*[usual] * (len(gaps) - 1), last]:
            moment = np.einsum("pij,pj->pi", advance, moment)
            curve.append(np.trace(linear.of_all(_unpack(moment, n)), axis1=1, axis2=2))
    return np.array(curve).T


def adapted_norm(adjoint: Floats, shift: Floats, n: int) -> Floats:
    """A positive definite P for which uᵀPu grows evenly, without swings as u turns.

    `shift` lies just above the leading eigenvalue of the `adjoint` moment operator.
    """
    i, j = np.triu_indices(n)
    system = np.eye(len(i)) * shift[:, None, None] - adjoint
    identity = np.broadcast_to(1.0 * (i == j), system.shape[:-1])
    norm = _unpack(np.linalg.solve(system, identity[..., None])[..., 0], n)
    return np.asarray(norm / np.trace(norm, axis1=1, axis2=2)[:, None, None])


def stationary_covariance(linear: Linearisation) -> Floats:
    """The linear-noise approximation: noise frozen at its size at the state. NaN if unstable."""
    n = linear.drift.shape[-1]
    stable = leading_rate(linear.drift, linear.is_map) < -1e-12
    columns = np.einsum("pjk,pja->pka", linear.mixing, linear.offsets)[stable]
    i, j = np.triu_indices(n)
    operator = _drift_operator(linear.drift[stable], linear.is_map) - linear.is_map * np.eye(len(i))
    forcing = (columns.mT @ columns)[:, i, j, None]
    covariance = np.full(linear.drift.shape, np.nan)
    covariance[stable] = _unpack(np.linalg.solve(operator, -forcing)[..., 0], n)
    return linear.of_all(covariance)
