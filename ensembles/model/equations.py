"""A system of equations with one kind of noise, as symbols."""

from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from ensembles.model.algebra import along, is_identically_zero, per_capita, symbols_in
from ensembles.model.scope import TIME

Vector = tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Model:
    """dX = drift dt + Σₖ diffusion[k] dWₖ; for a map, X' = drift + Σₖ diffusion[k] ξₖ.

    The Wₖ have the given `correlation`, or are independent where it is empty. `mixing` holds
    symbols for the rows of its Cholesky factor: dWⱼ = Σₖ mixing[j][k] dZₖ with independent Z.
    `equilibrium` holds the symbols that stand for eq(x).
    """

    species: tuple[str, ...]
    state: tuple[sp.Symbol, ...]
    equilibrium: tuple[sp.Symbol, ...]
    drift: Vector
    is_map: bool = False
    noise_kind: str = "none"
    diffusion: tuple[Vector, ...] = ()
    correlation: tuple[Vector, ...] = ()
    mixing: tuple[tuple[sp.Symbol, ...], ...] = ()
    stratonovich: bool = False

    @property
    def sources(self) -> int:
        """The number of Wiener processes."""
        return len(self.diffusion)

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        """Every symbol that the drift, the noise and its correlation use."""
        vectors = (self.drift, *self.diffusion, *self.correlation)
        return symbols_in(entry for vector in vectors for entry in vector)

    @property
    def is_autonomous(self) -> bool:
        return TIME not in self.symbols

    @cached_property
    def correlated_pairs(self) -> tuple[tuple[int, int, sp.Expr], ...]:
        """(j, k, ρⱼₖ) for every ordered pair of sources whose correlation is not zero."""
        if not self.correlation:
            return tuple((j, j, sp.S.One) for j in range(self.sources))
        rows = enumerate(self.correlation)
        return tuple((j, k, rho) for j, row in rows for k, rho in enumerate(row) if rho != 0)

    def interaction(self, j: int, k: int, i: int) -> sp.Expr:
        """How source j's push changes source k's coefficient for species i: (gⱼ·∇) gᵢₖ."""
        return along(self.diffusion[k][i], self.diffusion[j], self.state)

    @cached_property
    def ito_drift(self) -> Vector:
        """The drift of the equivalent Itô equation."""
        if not self.stratonovich:
            return self.drift
        pairs = self.correlated_pairs
        return tuple(
            drift + sp.Add(*(rho * self.interaction(j, k, i) / 2 for j, k, rho in pairs))
            for i, drift in enumerate(self.drift)
        )

    def variance_rate(self, coefficients: Vector) -> sp.Expr:
        """The variance in unit time of Σₖ coefficients[k] dWₖ."""
        pairs = self.correlated_pairs
        return sp.Add(*(rho * coefficients[j] * coefficients[k] for j, k, rho in pairs))

    def noise_of(self, i: int) -> Vector:
        """Species i's coefficient for each source."""
        return tuple(column[i] for column in self.diffusion)

    def log_noise_of(self, i: int) -> Vector:
        """ln xᵢ's coefficient for each source."""
        return tuple(per_capita(g, self.state[i]) for g in self.noise_of(i))

    @property
    def noise_entries(self) -> Vector:
        """Every coefficient, source by source."""
        return tuple(entry for column in self.diffusion for entry in column)

    def log_growth(self, i: int) -> sp.Expr:
        """The drift of ln xᵢ, Itô's term included."""
        variance = self.variance_rate(self.log_noise_of(i))
        return per_capita(self.ito_drift[i], self.state[i]) - variance / 2

    @cached_property
    def clashing_sources(self) -> tuple[int, int] | None:
        """The first two sources that do not commute; None where all do."""
        for i in range(len(self.state)):
            acting = [k for k, column in enumerate(self.diffusion) if column[i] != 0]
            for k in acting:
                for j in range(self.sources):
                    if j != k and not is_identically_zero(
                        self.interaction(j, k, i) - self.interaction(k, j, i)
                    ):
                        return min(j, k), max(j, k)
        return None

    def without_noise(self) -> "Model":
        """The deterministic skeleton."""
        return replace(
            self, noise_kind="none", diffusion=(), correlation=(), mixing=(), stratonovich=False
        )
