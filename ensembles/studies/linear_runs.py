"""Growth rates of a linearisation, by simulating it on the kernel.

Both estimates measure u in a norm adapted to the system. Every norm has the same long-run
rate; this one removes the swings that would take a long run to average out.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.engines.choice import FIXED_STEPS
from ensembles.engines.engine import Starts
from ensembles.engines.state import Problem
from ensembles.experiment.timing import Clock
from ensembles.kernel.normals import Randomness
from ensembles.kernel.streams import Purpose, uniforms
from ensembles.model.constants import Constants
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import numbered
from ensembles.model.subjects import plain_subjects
from ensembles.model.variables import AtZero, Kind, Variable
from ensembles.schemes.choice import SCHEMES, choose_scheme
from ensembles.statistics.intervals import around, settled_mean
from ensembles.theory import mean_square
from ensembles.theory.linearisation import Linearisation, eigenvalues

_REPLICATES = 24
_PERIODS = 48
_LONGEST_PERIOD = 1000
_ESTIMATE_COST = 8e7
# Steps of the Lyapunov runs, as a share of the system's shortest time scale, and their number.
_STEP, _STEPS_A_PERIOD = 0.05, 80
_PLAIN = {"log_euler": "euler_maruyama", "log_milstein": "milstein"}


@lru_cache(maxsize=32)
def _linear_model(
    model: Model, n: int, places: tuple[int, ...]
) -> tuple[Model, dict[int, sp.Symbol]]:
    """A linear model of n species with the given one's Wiener processes.

    `places` are the entries of the stack (J, B₁, B₂, …) that are in use; each gets a symbol.
    """
    symbols, state = dict(zip(places, numbered("j", len(places)), strict=True)), model.state[:n]

    def product(matrix: int) -> Vector:
        return tuple(
            sp.Add(*(symbols.get(row * n + j, 0) * x for j, x in enumerate(state)))
            for row in range(matrix * n, (matrix + 1) * n)
        )

    # A deviation is no population.
    variables = tuple(
        Variable(v.name, v.symbol, v.equilibrium, Kind.AUXILIARY, AtZero.ALLOW)
        for v in model.variables[:n]
    )
    noise = tuple(product(k + 1) for k in range(model.sources))
    model = replace(model, variables=variables, events=(), stratonovich=False)
    return replace(model, drift=product(0), diffusion=noise), symbols


class _Particles:
    """Unit vectors, `count` for each point, stepped with time counted in units of `dt`."""

    def __init__(
        self,
        model: Model,
        scheme: str,
        constants: Constants,
        linear: Linearisation,
        dt: Floats,
        norm: Floats,
        count: int,
        randomness: Randomness,
    ) -> None:
        step = dt[:, None, None, None]
        stack = np.concatenate(
            [linear.drift[:, None] * step, linear.slopes * np.sqrt(step)], axis=1
        )
        stack = stack.reshape(len(dt), -1)
        places = tuple(np.flatnonzero(stack.any(axis=0)).tolist())
        model, symbols = _linear_model(model, n := linear.drift.shape[-1], places)
        entries = {symbol: stack[:, i] for i, symbol in symbols.items()}
        self._norm, numbers = norm, np.tile(np.arange(count), len(dt))
        directions = uniforms(randomness.seed, (Purpose.STABILITY,), numbers, n).T - 0.5
        self.u = directions.reshape(len(dt), count, n)
        self._normalise()
        self._substeps = 2 if randomness.halved else 1
        self._paths = FIXED_STEPS.start(
            Problem(model, SCHEMES[scheme], plain_subjects(model.variables)),
            Clock(1 / self._substeps, 1, 1, 0),
            constants.adding(entries).repeated(count),
            Starts(directions, numbers, randomness),
        )

    def advance(self, steps: int) -> Floats:
        """Step on from `u`, and give the factor by which each squared norm grew."""
        paths = replace(self._paths, coordinates=self.u.reshape(len(self._paths), -1))
        self._paths = FIXED_STEPS.advance(paths.for_another(steps * self._substeps))
        self.u = self._paths.values.reshape(self.u.shape)
        return self._normalise()

    def _normalise(self) -> Floats:
        squares: Floats = np.einsum("pci,pci->pc", self.u @ self._norm, self.u)
        self.u = self.u / np.sqrt(np.where(squares > 0, squares, 1))[..., None]
        return squares


def _halves(series: Floats) -> tuple[Floats, Floats]:
    """The mean over the periods kept, and its second half less its first."""
    first, second = np.array_split(series[len(series) // 6 :], 2)
    return np.concatenate([first, second]).mean(axis=0), second.mean(axis=0) - first.mean(axis=0)


def estimate_ms_rate(
    model: Model, scheme: str, dt: float, constants: Constants, linear: Linearisation, seed: int
) -> Floats:
    """The scheme's mean-square rate at one point.

    Left alone, E|u|² comes to rest on paths too rare to be drawn. So particles are resampled
    by |u|² whenever their sizes have begun to spread, and the growth between is multiplied up.
    """
    n = len(model.state)
    adjoint = mean_square.step_operator(linear, scheme, dt, adjoint=True)
    log_growth = mean_square.leading_rate(adjoint, True)
    pace = max(5 * mean_square.noise_strength(linear)[0] * dt, abs(log_growth[0]) / 4, 1e-9)
    if not np.isfinite(pace):
        return np.full(3, np.nan)
    steps = int(np.clip(round(1 / pace), 1, _LONGEST_PERIOD))
    count = int(
        np.clip(_ESTIMATE_COST / (_REPLICATES * _PERIODS * (steps + 50) * n * n / 2), 32, 256)
    )
    norm = mean_square.adapted_norm(adjoint, np.exp(log_growth + 0.001 / steps), n)
    scheme = _PLAIN.get(scheme, scheme)
    randomness = Randomness(seed, (Purpose.STABILITY, 0))
    particles = _Particles(
        model, scheme, constants, linear, np.array([dt]), norm, _REPLICATES * count, randomness
    )
    offsets = uniforms(seed, (Purpose.RESAMPLING,), np.arange(_REPLICATES), _PERIODS)
    growth, rows = np.empty((_PERIODS, _REPLICATES)), np.arange(_REPLICATES)[:, None]
    with np.errstate(all="ignore"):
        for period, offset in enumerate(offsets):
            weights = particles.advance(steps).reshape(_REPLICATES, -1)
            growth[period] = weights.mean(axis=1)
            # Systematic resampling, each replicate within itself.
            ladder = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True) + rows
            picks = np.searchsorted(
                ladder.ravel(), rows + (np.arange(count) + offset[:, None]) / count
            )
            particles.u = particles.u[:, np.minimum(picks.ravel(), weights.size - 1)]
        return np.asarray(np.log(np.maximum(settled_mean(*_halves(growth)), 0)) / (steps * dt))


def lyapunov_cost(model: Model, paths: int, periods: int) -> float:
    """The work at one point, in the units of `Setup.path_cost`."""
    return 3 * paths * periods * (_STEPS_A_PERIOD + 50) * len(model.state) ** 2 / 2


def estimate_lyapunov(
    model: Model, constants: Constants, linear: Linearisation, paths: int, periods: int, seed: int
) -> Floats:
    """The equation's own almost-sure rate at each point, whatever the run's scheme and step.

    It is the largest among the groups of species that act on one another. Taken together, the
    norm would follow whichever group chance had put ahead, and overstate the rate.
    """
    links = (
        (linear.drift != 0)
        | (linear.slopes != 0).any(axis=1)
        | np.eye(len(model.state), dtype=bool)
    )
    reaches = np.linalg.matrix_power(links, len(model.state))
    patterns, back = np.unique(reaches & reaches.mT, axis=0, return_inverse=True)
    estimate = np.full((len(links), 3), -np.inf)
    for number, pattern in enumerate(patterns):
        rows = np.flatnonzero(back.ravel() == number)
        for group in np.unique(pattern, axis=0):
            part = linear.take(rows).among(group)
            if group.sum() == 1 and not model.is_map:
                variance = (part.independent_slopes**2).sum(axis=(1, 2, 3))
                rate = around(part.drift[:, 0, 0] - variance / 2, 1e-12 * variance)
            else:
                rate = _simulated_exponent(model, constants.take(rows), part, paths, periods, seed)
            estimate[rows] = np.fmax(estimate[rows], rate)
    return estimate


def _simulated_exponent(
    model: Model, constants: Constants, linear: Linearisation, paths: int, periods: int, seed: int
) -> Floats:
    """Runs at a step h and at h/2 on the same Brownian paths are extrapolated to h = 0."""
    n, scheme = linear.drift.shape[-1], choose_scheme(model, None)[0].name
    adjoint = mean_square.moment_operator(linear, adjoint=True)
    top = mean_square.leading_rate(adjoint, False)
    if model.is_map:
        dt, steps = np.ones(len(top)), 10
        shift = 1.02 * top + 1e-12
    else:
        fastest = np.maximum(
            abs(eigenvalues(linear.drift)).max(axis=1), mean_square.noise_strength(linear)
        )
        dt, steps = _STEP / np.where(fastest > 0, fastest, 1), _STEPS_A_PERIOD
        shift = top + 0.02 * _STEP / dt
    norm = mean_square.adapted_norm(adjoint, shift, n)

    def rates(halved: bool) -> Floats:
        randomness = Randomness(seed, (Purpose.STABILITY, 1), halved)
        particles = _Particles(model, scheme, constants, linear, dt, norm, paths, randomness)
        growth = [particles.advance(steps) for _ in range(periods)]
        return np.asarray(np.log(growth) / (2 * steps * dt[:, None]))

    with np.errstate(all="ignore"):
        coarse = rates(False)
        if model.is_map:
            return settled_mean(*_halves(coarse))
        fine = rates(True)
        estimate = settled_mean(*_halves(2 * fine - coarse))
        # What extrapolation leaves is smaller than its correction by about the step's share.
        estimate[:, 1:] += np.outer(_STEP * abs((fine - coarse).mean(axis=(0, 2))), [-2, 2])
    return estimate
