"""What the study knows of some sweep points before it follows any path."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Flags, Floats
from ensembles.model.columns import Column
from ensembles.model.constants import Constants
from ensembles.model.environment import Timetable
from ensembles.model.equations import Model
from ensembles.model.scope import TIME, numbered
from ensembles.model.variables import Kind
from ensembles.runner.setup import Setup
from ensembles.runner.starts import floored, initial_values
from ensembles.theory.equilibria import find_equilibria
from ensembles.theory.exhaustion import exhausted
from ensembles.theory.faces import Faces, as_flags, as_sets
from ensembles.theory.forcing import breaks, periods
from ensembles.theory.probes import Probes
from ensembles.theory.surroundings import mean_field, renewal_rates, with_stationary_environments
from ensembles.theory.totals import conserved_totals, keeps_its_sum, onto_totals

_STARTS_READ = 64
_MOST_FOR_EQUILIBRIA = 8
# A species is as good as absent at this share of the least size that it is known to take.
_GONE = 1e-10


@dataclass(frozen=True)
class Effort:
    """Paths for each community, and the lengths of their rounds in steps."""

    paths: int
    window: int
    longest: int
    # For a face that is one of too many to search.
    fewest_paths: int = 4


@lru_cache(maxsize=32)
def acting_part(model: Model) -> tuple[Model, Flags]:
    """The model less what only accumulates, and what is kept."""
    switching = {switch.symbol for switch in model.switches}
    acts, model = model.in_core | [x in switching for x in model.state], model.with_tables_in_time
    used = frozenset().union(*map(model.felt_by, np.flatnonzero(acts).tolist()))
    is_kept = acts & [v.kind is Kind.AUXILIARY or v.symbol in used for v in model.variables]
    return model.among(is_kept), is_kept


class Setting:
    """Arrays are by point, and sets and indices are those of the acting part.

    That is `moving` for paths, and `model`, its mean field, for what is read from the equations.
    """

    def __init__(self, setup: Setup, constants: Constants, effort: Effort) -> None:
        self.setup, self.constants, self.effort = setup, constants, effort
        self.moving, self.is_acting = acting_part(setup.model)
        self.model = mean_field(self.moving)
        self.count, self.t_end = len(self.model.populations), float(setup.clock.times[-1])
        drawn = _STARTS_READ if setup.has_random_starts else 1
        values = floored(setup.model, initial_values(setup.system, constants, range(drawn)).T)[0]
        self.starts = values.reshape(constants.size, drawn, -1)[..., self.is_acting]
        self._finals = [self.starts[0, :0]] * constants.size

    def search_from(self, finals: Sequence[Floats]) -> None:
        """Add, by point, some states in which the ensemble ended to the starts of the search."""
        self._finals = [states[:, self.is_acting] for states in finals]

    @cached_property
    def equilibria(self) -> Floats:
        """By (point, root, variable), with NaN for none. Under forcing, those at t = 0."""
        if not 0 < len((core := self.model.core).state) <= _MOST_FOR_EQUILIBRIA:
            return np.full((self.constants.size, 1, len(self.model.state)), np.nan)
        # A chain with no one stationary law gets its objection later.
        shares = {s: np.nan_to_num(self.constants.values[s]) for s in self.model.regime_shares}
        known = self.constants.adding({TIME: 0.0, **shares})
        return self.model.from_core(find_equilibria(core, known).states)

    @cached_property
    def breaks(self) -> dict[sp.Symbol, Floats]:
        """Constants: when the forcing changes at a stroke, and last, its period."""
        times = breaks(self.model, self.constants, self.periods)
        columns = (*times.T, np.where(self.periods > 0, self.periods, 1e300))
        return dict(zip(numbered("break", len(columns)), columns, strict=True))

    @property
    def tables(self) -> tuple[Timetable, ...]:
        """Of a flow: its periodic ones, and one with the breaks of its other forcing."""
        if self.model.is_map or self.model.is_autonomous:
            return ()
        tables = [own for own in self.setup.model.environments if isinstance(own, Timetable)]
        *times, period = self.breaks
        if times:
            column = Column(tuple(times))
            tables.append(Timetable("breaks", period, column, column, False, period))
        return tuple(table for table in tables if table.period is not None)

    @cached_property
    def renewal_rates(self) -> Floats:
        return renewal_rates(self.model, self.constants)

    @cached_property
    def slowest_events(self) -> Floats:
        """By point: the usual rate of the rarest jump, or of the slowest environment."""
        paces = tuple(jump.pace for jump in self.model.jumps)
        usual = (
            np.median(self.probes.values(paces, self.probes.states), axis=1)
            if paces
            else self.renewal_rates
        )
        rates = np.column_stack([usual, self.renewal_rates])
        return np.asarray(np.where(rates > 0, rates, np.inf).min(axis=1, initial=np.inf))

    @cached_property
    def _range(self) -> tuple[Floats, Floats]:
        """The least and the greatest size that each species is known to take."""
        known = np.concatenate([self.starts, self.equilibria], axis=1)[..., : self.count]
        known = np.where(known > 0, known, np.nan)
        least, most = np.fmin.reduce(known, axis=1), np.fmax.reduce(known, axis=1)
        usual = np.nan_to_num(np.fmax.reduce(most, axis=1, keepdims=True, initial=np.nan), nan=1)
        return np.where(np.isnan(least), usual, least), np.where(np.isnan(most), usual, most)

    @property
    def sizes(self) -> Floats:
        return self._range[1]

    @property
    def gone(self) -> Floats:
        return _GONE * self._range[0]

    @cached_property
    def probes(self) -> Probes:
        sizes = np.column_stack([self.sizes, self.starts[..., self.count :].mean(axis=1)])
        return Probes.around(self.model, self.constants, sizes, self.t_end)

    @cached_property
    def faces(self) -> Faces:
        return Faces(self.probes)

    @cached_property
    def periods(self) -> Floats:
        return periods(self.probes)

    @cached_property
    def totals(self) -> list[Floats]:
        sums = self.starts[..., : self.count].sum(axis=2)
        is_kept = keeps_its_sum(self.probes, sums[:, 0]) & np.isclose(
            sums, sums[:, :1], 1e-12, 0
        ).all(axis=1)
        return [
            np.ones((1, self.count)) if kept and not len(weights) else weights
            for kept, weights in zip(is_kept, conserved_totals(self.probes), strict=True)
        ]

    @cached_property
    def exhausted(self) -> list[int]:
        """Those that use up a total, and those that cannot last without them."""
        result = []
        for point, spent in enumerate(map(int, as_sets(exhausted(self.probes)))):
            whole = self.wholes[point]
            while spent and (
                more := int(as_sets(self.faces.boundary(whole & ~spent).is_doomed[point]))
            ):
                spent |= more
            result.append(spent & whole)
        return result

    def face_without(self, point: int, i: int) -> int | None:
        def is_allowed(face: int) -> bool:
            return not len(self.totals[point]) or self.starts_on(point, face) is not None

        return self.faces.without(point, self.wholes[point], i, is_allowed)

    @cached_property
    def is_shaken(self) -> Flags:
        """By (point, species): whether any noise acts on it."""
        noise = tuple(g for i in range(self.count) for g in (*self.model.noise_of(i), sp.S.Zero))
        values = self.probes.values(noise, self.probes.states)
        return np.asarray(
            (abs(values) > 0).reshape(*values.shape[:2], self.count, -1).any(axis=(1, 3))
        )

    @cached_property
    def wholes(self) -> list[int]:
        """The species that are there at the start, or come to be fed."""
        started = as_sets((self.starts[..., : self.count] != 0).any(axis=1))
        return [self.faces.closure(point, int(species)) for point, species in enumerate(started)]

    def starts_on(
        self, point: int, face: int, own_only: int | None = None
    ) -> tuple[Floats, Flags, Floats] | None:
        """States with just these species; which are the experiment's own start; and their times.

        The others are in search of every attractor: where the ensemble ended, beside the face's
        equilibria, and far and wide. None where the conserved totals do not allow the face.
        """
        paths, count, is_member = (
            own_only or self.effort.paths,
            self.count,
            as_flags(face, self.count),
        )
        random = np.random.default_rng([self.setup.spec.run.seed, face])
        own = self.starts[point][np.arange(paths) % self.starts.shape[1]]
        quarter, times = own_only or paths // 4, np.zeros(paths)
        states, from_start = own.copy(), np.arange(paths) < quarter
        states[:, :count] = np.where(
            own[:, :count] > 0, own[:, :count], 1e-3 * self._range[0][point]
        )
        scattered = self.sizes[point] * 10 ** random.uniform(-2, 0.3, (paths, count))
        states[~from_start, :count] = scattered[~from_start]
        finals = self._finals[point]
        finals = finals[((finals[:, :count] > self.gone[point]) | ~is_member).all(axis=1)]
        finals = np.array(list(dict.fromkeys(map(tuple, finals[np.isfinite(finals).all(axis=1)]))))
        if taken := min(len(finals), quarter, paths - quarter):
            states[quarter : quarter + taken] = finals[:taken]
            times[quarter : quarter + taken] = self.t_end
        roots = self.equilibria[point]
        roots = roots[((roots[:, :count] > 0) == is_member).all(axis=1) & ~np.isnan(roots[:, 0])]
        # Two for each: one close enough for a narrow basin, one that soon leaves a weak repeller.
        beside = np.repeat(roots, 2, axis=0)[: 0 if own_only else 3 * paths // 8]
        states[paths - len(beside) :] = beside
        nudges = np.full((paths, 1), 1e-4)
        nudges[paths - len(beside) + 1 :: 2] = 3e-2
        states *= 1 + nudges * random.uniform(-1, 1, states.shape)
        states[:, :count] *= is_member
        here = self.constants.take(np.array([point]))
        [states] = with_stationary_environments(self.model, here, states[None], random)
        if len(weights := self.totals[point]):
            states[:, :count] = onto_totals(states[:, :count], weights, own[:, :count] @ weights.T)
            if np.isnan(states).any(axis=1).all():
                return None
        return states, from_start, times
