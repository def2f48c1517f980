"""A system of equations with one kind of noise, as symbols."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TypeVar

import numpy as np
import sympy as sp

from ensembles.arrays import Flags, Floats
from ensembles.model.algebra import along, is_identically_zero, per_capita, symbols_in, symbols_of
from ensembles.model.delays import pasts_in
from ensembles.model.draws import LUCK, Draw, at_their_means
from ensembles.model.environment import Environment, OrnsteinUhlenbeck, Switching, Timetable
from ensembles.model.functions import Past
from ensembles.model.jumps import Jump
from ensembles.model.scope import TIME
from ensembles.model.variables import Variable

T = TypeVar("T")
Vector = tuple[sp.Expr, ...]


@dataclass(frozen=True)
class Event:
    """At this rate, each variable changes by so much."""

    name: str
    rate: sp.Expr
    change: Vector


@dataclass(frozen=True)
class Model:
    """dX = drift dt + Σₖ diffusion[k] dWₖ; for a map, X' = drift + Σₖ diffusion[k] ξₖ.

    The populations come first among the variables. The drift includes the mean effect of the
    `events`. The Wₖ have the given `correlation`, or are independent where it is empty. `mixing`
    holds symbols for the rows of its Cholesky factor: dWⱼ = Σₖ mixing[j][k] dZₖ with independent Z.
    """

    variables: tuple[Variable, ...]
    drift: Vector
    is_map: bool = False
    events: tuple[Event, ...] = ()
    noise_kind: str = "none"
    diffusion: tuple[Vector, ...] = ()
    correlation: tuple[Vector, ...] = ()
    mixing: tuple[tuple[sp.Symbol, ...], ...] = ()
    stratonovich: bool = False
    # Conserved totals, each less its value at the start. Only theory looks at them.
    totals: Vector = ()
    environments: tuple[Environment, ...] = ()
    jumps: tuple[Jump, ...] = ()
    # So many of the last Wiener processes drive the environment.
    environment_sources: int = 0
    # Those that parameter noise acts on.
    shaken_parameters: frozenset[sp.Symbol] = frozenset()
    # The drift as written, without the events.
    own_drift: Vector = ()
    # Whether the events happen one by one. They then have no part in `diffusion`.
    is_counted: bool = False

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        """Models are the keys of many caches, and SymPy is slow to hash its numbers."""
        return hash((self.variables, self.drift, self.diffusion))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @cached_property
    def state(self) -> tuple[sp.Symbol, ...]:
        return tuple(variable.symbol for variable in self.variables)

    @cached_property
    def equilibrium(self) -> tuple[sp.Symbol, ...]:
        """The symbols that stand for eq(x)."""
        return tuple(variable.equilibrium for variable in self.variables)

    @property
    def is_population(self) -> Flags:
        return np.array([variable.is_population for variable in self.variables], dtype=bool)

    @cached_property
    def populations(self) -> range:
        """The indices of the species."""
        return range(sum(variable.is_population for variable in self.variables))

    @property
    def sources(self) -> int:
        """The number of Wiener processes."""
        return len(self.diffusion)

    @property
    def white_sources(self) -> int:
        """Those of [noise]."""
        return self.sources - self.environment_sources

    @cached_property
    def all_jumps(self) -> tuple[Jump, ...]:
        """In the order in which they happen at one instant: the environment's first."""
        return (*(jump for own in self.environments for jump in own.jumps), *self.jumps)

    @property
    def switches(self) -> tuple[Switching, ...]:
        return tuple(own for own in self.environments if isinstance(own, Switching))

    @property
    def regime_shares(self) -> tuple[sp.Symbol, ...]:
        return tuple(share for switch in self.switches for share in switch.shares)

    @cached_property
    def expressions(self) -> Vector:
        """Of the drift, the noise, its correlation and the jumps."""
        vectors = (self.drift, *self.diffusion, *self.correlation)
        vectors += tuple(jump.expressions for jump in self.all_jumps)
        vectors += tuple((event.rate, *event.change) for event in self.events if self.is_counted)
        return tuple(entry for vector in vectors for entry in vector)

    @cached_property
    def symbols(self) -> frozenset[sp.Symbol]:
        return symbols_in(self.expressions)

    @cached_property
    def is_autonomous(self) -> bool:
        return TIME not in self.symbols and not any(jump.schedule for jump in self.all_jumps)

    @property
    def is_random(self) -> bool:
        """Whether paths from one start can differ."""
        by_chance = any(jump.rate is not None for jump in self.all_jumps)
        return self.sources > 0 or LUCK in self.symbols or by_chance or self.is_counted

    @cached_property
    def counted(self) -> "Model":
        """With its events happening one by one, in place of demographic noise."""
        if self.noise_kind != "demographic":
            return replace(self, is_counted=True)
        others = self.diffusion[self.white_sources :]
        return replace(self, is_counted=True, diffusion=others, correlation=(), mixing=())

    @cached_property
    def headcounts(self) -> tuple[int, ...]:
        """Of a counted model: the species that only events move, which are whole numbers."""
        return tuple(
            i
            for i in self.populations
            if all(entry == 0 for entry in (self.own_drift[i], *self.noise_of(i)))
            and any(event.change[i] != 0 for event in self.events)
        )

    @cached_property
    def draws(self) -> tuple[Draw, ...]:
        """Those in a map's equations and in the jumps."""
        entries = (*self.drift, *(value for jump in self.jumps for _, value in jump.changes))
        drawing = (entry for entry in entries if LUCK in symbols_of(entry))
        return tuple(sorted({draw for entry in drawing for draw in entry.atoms(Draw)}, key=str))

    @property
    def is_interrupted(self) -> bool:
        """Whether jumps, regimes or draws make it more than its core."""
        return bool(self.jumps or self.switches or self.draws)

    @property
    def has_coloured_noise(self) -> bool:
        return any(isinstance(own, OrnsteinUhlenbeck) for own in self.environments)

    @property
    def jump_changes(self) -> tuple[Vector, ...]:
        """By jump, what it adds to each variable."""
        return tuple(tuple(map(jump.change_of, self.state)) for jump in self.jumps)

    @cached_property
    def has_delays(self) -> bool:
        return bool(pasts_in(self.expressions))

    def without_delay(self, expression: sp.Expr) -> sp.Expr:
        """With each earlier value taken for the present one, as it is at the start or at rest."""
        return expression.replace(Past, lambda i, *_: self.state[i])

    @property
    def has_moving_rates(self) -> bool:
        """Whether some jump's rate changes between switches. A step holds such a rate."""
        moving = {TIME, *self.state} - {switch.symbol for switch in self.switches}
        return bool(moving & symbols_in(j.rate for j in self.jumps if j.rate is not None))

    def rewritten(self, rewrite: Callable[[sp.Expr], sp.Expr]) -> "Model":
        """With the drift, the noise and the jumps rewritten."""
        return replace(
            self,
            drift=tuple(map(rewrite, self.drift)),
            diffusion=tuple(tuple(map(rewrite, column)) for column in self.diffusion),
            jumps=tuple(jump.rewritten(rewrite) for jump in self.jumps),
        )

    @cached_property
    def with_tables_in_time(self) -> "Model":
        """Each table is written as a function of t, so that nothing uses its variable."""
        tables = {e.symbol: e.value_at() for e in self.environments if isinstance(e, Timetable)}
        others = tuple(own for own in self.environments if own.symbol not in tables)
        model = self.rewritten(lambda entry: entry.xreplace(tables)) if tables else self
        return replace(model, environments=others) if tables else model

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

    def change(self, i: int) -> sp.Expr:
        """The drift of variable i; for a map, its next value less its present one."""
        return self.drift[i] - self.state[i] if self.is_map else self.drift[i]

    def noise_of(self, i: int) -> Vector:
        """Species i's coefficient for each source."""
        return tuple(column[i] for column in self.diffusion)

    def felt_by(self, i: int) -> frozenset[sp.Symbol]:
        """The symbols on which variable i's changes depend, now or after a delay."""
        x, entries = self.state[i], [self.change(i), *self.noise_of(i)]
        for jump in self.jumps:
            if (value := dict(jump.changes).get(x)) is not None:
                entries += [value - x, *replace(jump, changes=()).expressions]
        return symbols_in(entries).union(self.state[past.args[0]] for past in pasts_in(entries))

    def log_noise_of(self, i: int) -> Vector:
        """ln xᵢ's coefficient for each source."""
        return tuple(per_capita(g, self.state[i]) for g in self.noise_of(i))

    def growth_of(self, expression: sp.Expr) -> sp.Expr:
        """The drift of a function of the state, to first order; for a map, its change."""
        if self.is_map:
            return expression.xreplace(dict(zip(self.state, self.drift, strict=True))) - expression
        return along(expression, (sp.S.One, *self.ito_drift), (TIME, *self.state))

    def noise_on(self, expression: sp.Expr) -> Vector:
        """Each source's coefficient for a function of the state."""
        return tuple(along(expression, column, self.state) for column in self.diffusion)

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

    def among(self, chosen: Flags) -> "Model":
        """The equations of only some variables."""
        if chosen.all():
            return self

        def part(entries: tuple[T, ...]) -> tuple[T, ...]:
            return tuple(compress(entries, chosen))

        kept = set(part(self.state))
        jumps = (
            replace(j, changes=tuple(c for c in j.changes if c[0] in kept)) for j in self.jumps
        )
        return replace(
            self,
            variables=part(self.variables),
            drift=part(self.drift),
            own_drift=part(self.own_drift),
            events=tuple(replace(event, change=part(event.change)) for event in self.events),
            diffusion=tuple(map(part, self.diffusion)),
            environments=tuple(own for own in self.environments if own.symbol in kept),
            jumps=tuple(jump for jump in jumps if jump.changes),
        )

    @property
    def in_core(self) -> Flags:
        jumping = {e.symbol for e in self.environments if not isinstance(e, OrnsteinUhlenbeck)}
        return np.array([not (v.is_running_total or v.symbol in jumping) for v in self.variables])

    @cached_property
    def core(self) -> "Model":
        """What has equilibria: the equations between jumps, averaged over the regimes.

        Draws are at their means, and the past is the present. Running totals are left out, as
        they never come to rest and act on nothing.
        """
        model = self.with_tables_in_time
        if model.environments or model.jumps or model.has_delays or LUCK in model.symbols:
            model = replace(model.rewritten(self._averaged), jumps=(), environments=())
        return model.among(self.in_core)

    def _averaged(self, entry: sp.Expr) -> sp.Expr:
        entry = self.without_delay(at_their_means(entry))
        for switch in (switch for switch in self.switches if entry.has(switch.symbol)):
            steady, changing = entry.as_independent(switch.symbol, as_Add=True)
            regimes = zip(switch.shares, switch.values, strict=True)
            entry = steady + sp.Add(
                *(s * changing.xreplace({switch.symbol: v}) for s, v in regimes)
            )
        return entry

    def from_core(self, values: Floats, axes: tuple[int, ...] = (-1,)) -> Floats:
        """Values by variable of the core, with NaN put in for the others."""
        for axis in axes:
            along_last = np.moveaxis(values, axis, -1)
            widened = np.full((*along_last.shape[:-1], len(self.state)), np.nan)
            widened[..., self.in_core] = along_last
            values = np.moveaxis(widened, -1, axis)
        return values

    def without_noise(self) -> "Model":
        """The deterministic skeleton."""
        return replace(
            self,
            noise_kind="none",
            diffusion=(),
            correlation=(),
            mixing=(),
            stratonovich=False,
            environment_sources=0,
            shaken_parameters=frozenset(),
        )
