"""Hold Lyapunov exponents and stability verdicts against linear systems with known exponents.

python -m validation.stability [systems in each family]
"""

import sys
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag

from ensembles.arrays import Floats
from ensembles.statistics.verdicts import (
    UNDECIDED_STABILITY,
    UNSTABLE,
    stability_verdicts,
)
from ensembles.studies.lyapunov import estimate_lyapunov
from ensembles.theory.linearisation import Linearisation
from ensembles.theory.mean_square import exact_rate
from validation.tally import tabulate

# The stack J, B₁, B₂, …, and its exponent.
System = tuple[Floats, float]
Family = Callable[[Generator], System]
_COLUMNS = ("systems", "wrong", "undecided", "sampled", "covered", "exact", "missed", "changed")


def one_common_noise(random: Generator) -> System:
    count, noise = int(random.integers(2, 6)), random.uniform(0.1, 1)
    rates = -(10 ** np.append(0, random.uniform(0, 5, count - 1))) * random.uniform(0.05, 1)
    stack = np.array([np.diag(rates), noise * np.eye(count)])
    return _mixed(random, stack, only_drift=True), rates[0] - noise**2 / 2


def coupled_pair(random: Generator) -> System:
    """From all but uncoupled to stiff."""
    noise, (b, c) = (
        random.uniform(0.2, 1, 2),
        10 ** random.uniform(-5, 5) * random.uniform(0.3, 1, 2),
    )
    a, d = random.uniform(-0.3, 0.3, 2) - [b, c]
    tilt, variance = d - a - (noise[1] ** 2 - noise[0] ** 2) / 2, (noise**2).sum()
    # z = ln(u₂/u₁) has a density that is known but for a factor.
    mode = np.log((tilt + np.sqrt(tilt**2 + 4 * b * c)) / (2 * b))
    z = mode + np.linspace(-1, 1, 100_001) * min(40, 20 * np.sqrt(variance / np.sqrt(b * c)))
    exponent = 2 * (tilt * z - c * np.exp(-z) - b * np.exp(z)) / variance
    density = np.exp(exponent - exponent.max())
    truth = a - noise[0] ** 2 / 2 + b * (density @ np.exp(z)) / density.sum()
    return np.array([[[a, b], [c, d]], *map(np.diag, np.diag(noise))]), float(truth)


def turning_pair(random: Generator) -> System:
    """A focus. The density of its angle is a Fourier series (Khasminskii 1967)."""
    noise, turn = random.uniform(0.2, 1, 2), 10 ** random.uniform(-0.5, 4)
    drift = np.array([[0, -turn], [turn, 0]]) + np.diag(random.uniform(-0.3, 0.3, 2))
    slopes, count = np.array(list(map(np.diag, np.diag(noise)))), 257
    angles = np.pi * np.arange(count) / count
    along, across = (
        np.array([np.cos(angles), np.sin(angles)]),
        np.array([-np.sin(angles), np.cos(angles)]),
    )
    radial, angular = ((side * (slopes @ along)).sum(axis=1) for side in (along, across))
    speed = (across * (drift @ along)).sum(axis=0) - (radial * angular).sum(axis=0)
    growth = (along * (drift @ along)).sum(axis=0) + (angular**2 - radial**2).sum(axis=0) / 2
    waves = 2j * np.fft.fftfreq(count, 1 / count)[:, None]
    slope = np.fft.ifft(waves * np.fft.fft(np.eye(count), axis=0), axis=0).real
    density = np.linalg.solve(np.diag(speed) - slope * (angular**2).sum(axis=0) / 2, np.ones(count))
    return np.array([drift, *slopes]), float(growth @ density / density.sum())


def pair_in_mixed_variables(random: Generator) -> System:
    stack, exponent = (coupled_pair, turning_pair)[random.integers(2)](random)
    return _mixed(random, stack), exponent


def pair_with_fast_modes(random: Generator) -> System:
    """The pair drives up to three modes that decay up to 10⁵ times faster, and all are mixed."""
    stack, exponent = (coupled_pair, turning_pair)[random.integers(2)](random)
    count = int(random.integers(1, 4))
    fast = [-(10 ** random.uniform(1, 5, count)), *random.uniform(0, 1, (2, count))]
    stack = np.array(
        [block_diag(own, np.diag(more)) for own, more in zip(stack, fast, strict=True)]
    )
    stack[0, 2:, :2] = random.normal(size=(count, 2)) * fast[0][:, None]
    return _mixed(random, stack), exponent


FAMILIES = (
    one_common_noise,
    coupled_pair,
    turning_pair,
    pair_in_mixed_variables,
    pair_with_fast_modes,
)


def _mixed(random: Generator, stack: Floats, only_drift: bool = False) -> Floats:
    """In other variables, which hides every pattern that a formula could use."""
    change = np.linalg.qr(random.normal(size=stack.shape[1:]))[0] * random.uniform(
        0.5, 2, stack.shape[1]
    )
    mixed = change @ stack @ np.linalg.inv(change)
    return np.concatenate([mixed[:1], stack[1:]]) if only_drift else mixed


def judged(stack: Floats, seed: int) -> tuple[Floats, str]:
    """As a run at a single point would."""
    sources, count = len(stack) - 1, stack.shape[1]
    blanks = np.zeros((1, sources, count)), np.zeros((1, count))
    linear = Linearisation(
        stack[None, 0], blanks[0], stack[None, 1:], np.eye(sources)[None], blanks[1], False
    )
    exponent, scale = (
        estimate_lyapunov(linear, 96, 96, seed),
        abs(np.linalg.eigvals(stack[0])).max(),
    )
    return exponent[0], stability_verdicts(exact_rate(linear), exponent, np.array([scale]))[0]


def check(family: Family, number: int) -> Counter[str]:
    random = np.random.default_rng([FAMILIES.index(family), number])
    stack, exponent = family(random)
    # Near the edge of stability, where a verdict is at stake.
    truth = random.choice([-1, 1]) * 10 ** random.uniform(-2, -0.5)
    stack[0] += (truth - exponent) * np.eye(stack.shape[1])
    (_, low, high), verdict = judged(stack, number)
    units, time = 10 ** random.uniform(-6, 6, stack.shape[1]), 10 ** random.uniform(-6, 6)
    paces = np.append(time, np.full(len(stack) - 1, time**0.5))[:, None, None]
    rescaled, other = judged(stack * paces * units[:, None] / units, number)
    is_exact, slack = bool(high - low < 1e-6), 1e-12 * abs(stack[0]).max() + 1e-7
    counts = Counter(systems=1, undecided=int(verdict == UNDECIDED_STABILITY))
    counts["wrong"] += verdict != UNDECIDED_STABILITY and (verdict == UNSTABLE) != (truth > 0)
    counts["exact" if is_exact else "sampled"] += 1
    counts["missed" if is_exact else "covered"] += (
        bool(low - slack <= truth <= high + slack) != is_exact
    )
    counts["changed"] += (
        other != verdict or abs(rescaled[0] / time - (low + high) / 2) > 1.5 * (high - low) + slack
    )
    return counts


def main(systems: int = 120) -> int:
    checks = {family.__name__: partial(check, family) for family in FAMILIES}
    total = tabulate(checks, systems, _COLUMNS, ("wrong", "missed", "changed"))
    coverage = total["covered"] / total["sampled"]
    print(f"\nCoverage: {coverage:.1%}.")
    return int(
        total["wrong"] + total["missed"] + total["changed"] > 0 or not 0.93 <= coverage <= 0.98
    )


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
