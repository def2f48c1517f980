"""The almost-sure growth rate of a linearisation: exact where it can be, else simulated.

The simulation averages Khasminskii's drift of ln|u| over the directions that u takes. In a norm
adapted to the second moments, that drift is ms_rate/2 less a term of the size of the noise, so
fast modes add nothing to its error. Each step has the equation's own mean and covariance, so it
need only be short beside the noise that the slowest mode feels.
"""

import numpy as np

from ensembles.arrays import Floats
from ensembles.kernel.normals import Randomness
from ensembles.kernel.streams import Purpose
from ensembles.statistics.intervals import around, chance_margin, half_width, mean_of, settled_mean
from ensembles.studies.particles import Particles, halves
from ensembles.theory import mean_square
from ensembles.theory.linearisation import Linearisation, eigenvalues
from ensembles.theory.lyapunov import balanced, exact_exponent, interacting_groups

# The step, times the rate at which the noise spreads ln|u|; and the steps between two looks.
_STEP, _STEPS_A_PERIOD = 0.04, 50
_DOUBLINGS = 3
# Steps with exact covariance cost n⁴.
_MOST_FOR_EXACT_STEPS = 6


def lyapunov_cost(count: int, paths: int, periods: int) -> float:
    """The work at one point with so many variables, in the units of `Setup.path_cost`."""
    terms = count**2 * (count**2 if count <= _MOST_FOR_EXACT_STEPS else 2)
    return 3 * paths * periods * (_STEPS_A_PERIOD + 50) * terms / 8


def estimate_lyapunov(linear: Linearisation, paths: int, periods: int, seed: int) -> Floats:
    """The equation's own rate at each point, whatever the run's scheme and step."""
    estimate = np.full((len(linear.drift), 3), -np.inf)
    for rows, group in interacting_groups(linear):
        part = balanced(linear.take(rows).among(group))
        exact = np.full(len(rows), np.nan) if linear.is_map else exact_exponent(part)
        rates = around(exact, 1e-13 * abs(part.drift).max(axis=(1, 2)) + 1e-9 * abs(exact))
        if (unknown := np.isnan(exact)).any():
            simulate = _of_a_map if linear.is_map else _of_a_flow
            with np.errstate(all="ignore"):
                rates[unknown] = simulate(part.take(unknown), paths, periods, seed)
        estimate[rows] = np.maximum(estimate[rows], rates)
    # By Jensen's inequality.
    ceiling = mean_square.exact_rate(linear) / 2
    return np.asarray(np.minimum(estimate, ceiling[:, None] + np.outer(abs(ceiling), [0, 0, 1e-9])))


def _of_a_map(linear: Linearisation, paths: int, periods: int, seed: int) -> Floats:
    adjoint = mean_square.moment_operator(linear, adjoint=True)
    shift = 1.02 * mean_square.leading_rate(adjoint, False) + 1e-12
    norm = mean_square.adapted_norm(adjoint, shift, linear.drift.shape[-1])
    stack = np.concatenate([linear.drift[:, None], linear.independent_slopes], axis=1)
    particles = Particles.iterating(
        stack, norm, paths, 10, Randomness(seed, (Purpose.STABILITY, 1))
    )
    return settled_mean(*halves(np.log([particles.advance() for _ in range(periods)]) / 20))


def _of_a_flow(linear: Linearisation, paths: int, periods: int, seed: int) -> Floats:
    """Runs at a step and at half of it are extrapolated to a step of zero."""
    drift, slopes, n = linear.drift, linear.independent_slopes, linear.drift.shape[-1]
    values = eigenvalues(drift)
    operator, adjoint = (mean_square.moment_operator(linear, adjoint=a) for a in (False, True))
    top, rounding = (
        mean_square.leading_rate(operator, False),
        1e-11 * abs(operator).max(axis=(1, 2)),
    )
    shift = top + 0.02 * np.maximum(top - 2 * values.real.max(axis=1), 0) + rounding
    moments, norm = (mean_square.adapted_norm(each, shift, n) for each in (operator, adjoint))
    spreading = (slopes.mT @ norm[:, None] @ slopes).sum(axis=1)
    growth, pushes = (norm @ drift + drift.mT @ norm + spreading) / 2, norm[:, None] @ slopes
    felt = (spreading * moments).sum(axis=(1, 2)) / (norm * moments).sum(axis=(1, 2))
    pace = felt + rounding
    if n > _MOST_FOR_EXACT_STEPS:
        pace = np.max(
            [pace, mean_square.noise_strength(linear), values.imag.max(axis=1) / 2], axis=0
        )
    runs = [
        Particles.iterating(
            _one_step(linear, top / 2, _STEP / pace / parts),
            norm,
            paths,
            parts * _STEPS_A_PERIOD,
            Randomness(seed, (Purpose.STABILITY, parts)),
        )
        for parts in (1, 2)
    ]

    def look(particles: Particles) -> Floats:
        particles.advance()
        u = particles.u
        kicks = np.einsum("pkci,pci->pkc", u[:, None] @ pushes, u)
        return np.asarray(np.einsum("pci,pci->pc", u @ growth, u) - (kicks**2).sum(axis=1))

    looks: list[list[Floats]] = []
    estimate, is_open = np.empty((len(top), 3)), np.ones(len(top), dtype=bool)
    while is_open.any() and len(looks) < periods << _DOUBLINGS:
        looks += [[look(run) for run in runs] for _ in range(len(looks) or periods)]
        coarse, fine = np.swapaxes(looks, 0, 1)
        latest = mean_of((2 * fine - coarse)[len(looks) // 4 :].mean(axis=0))
        # Directions that are still spreading show in the later half of the looks.
        trend = mean_of(halves(fine + coarse)[1] / 2)
        drifting = np.maximum(abs(trend[:, 0]) - half_width(trend), 0)
        correction = mean_of((fine - coarse)[len(looks) // 4 :].mean(axis=0))
        step = np.maximum(abs(correction[:, 0]) - half_width(correction), 0) / 2
        # A run that is short beside the noise has not seen the directions that it leads to.
        unseen = felt * np.exp(-len(looks) * _STEPS_A_PERIOD * _STEP * felt / pace / 4)
        half = np.hypot(half_width(latest), step) + drifting + unseen + rounding
        estimate[is_open] = around(latest[:, 0], half)[is_open]
        is_open &= abs(trend[:, 0]) > chance_margin(trend) + rounding
    return estimate


def _one_step(linear: Linearisation, rate: Floats, step: Floats) -> Floats:
    """The stack A, C₁, C₂, … of a step u ↦ (A + Σ Cₖξₖ) u, less the growth at the given rate."""
    from scipy.linalg import expm  # Slow to import.

    (points, n, _), step = linear.drift.shape, step[:, None, None]
    drift = (linear.drift - rate[:, None, None] * np.eye(n)) * step
    slopes, mean = linear.independent_slopes * np.sqrt(step[:, None]), expm(drift)
    if n > _MOST_FOR_EXACT_STEPS:
        return np.concatenate([mean[:, None], slopes], axis=1)
    operator = np.einsum("pmij,pmkl->pikjl", slopes, slopes)
    operator += np.einsum("pij,kl->pikjl", drift, np.eye(n)) + np.einsum(
        "ij,pkl->pikjl", np.eye(n), drift
    )
    second = expm(operator.reshape(points, n * n, -1)).reshape(operator.shape).swapaxes(2, 3)
    flat = mean.reshape(points, -1)
    sizes, shapes = np.linalg.eigh(
        second.reshape(points, n * n, -1) - flat[:, :, None] * flat[:, None]
    )
    sizes = np.where(sizes > 1e-10 * sizes[:, -1:].clip(0), sizes, 0)
    noise = (shapes * np.sqrt(sizes)[:, None]).mT.reshape(points, -1, n, n)
    return np.concatenate([mean[:, None], noise], axis=1)
