"""Which species can be absent together, and how the absent ones would begin to grow.

A set of species is an integer with one bit for each. A face is a set whose complement stays at
zero. All of this is read from the limits of the equations, so their form does not matter.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensembles.arrays import Flags, Floats
from ensembles.model.algebra import derivative, vanishes_at_zero
from ensembles.model.equations import Model, Vector
from ensembles.theory.probes import Probes

# Two degrees of rarity, as shares of a species' size. What is the same at both is a limit.
RARE, _RARER = 1e-80, 1e-120
_VALUES_AT_ONCE = 2**17


def members_of(species: int) -> Iterator[int]:
    return (i for i in range(species.bit_length()) if species >> i & 1)


def as_flags(species: int, count: int) -> Flags:
    return np.array([species >> i & 1 for i in range(count)], dtype=bool)


def as_sets(flags: Flags) -> np.ndarray:
    """The sets that flags along the last axis stand for."""
    return np.asarray(flags @ (1 << np.arange(flags.shape[-1], dtype=np.int64)))


@dataclass(frozen=True)
class Boundary:
    """One face at every point. Each array is by (point, species)."""

    # Absent species that feed one another invade together: [point, i, j] for the same group.
    groups: Flags
    # An absent species whose growth has no limit, or one that depends on the way to zero.
    lacks_limit: Flags
    # An absent species whose noise does not shrink in step with its group.
    has_stubborn_noise: Flags
    # Of those, one whose growth rises without bound, as in Gompertz's law.
    soars: Flags
    # A member that declines at one and the same rate all over the face, or without bound.
    is_doomed: Flags


class Faces:
    def __init__(self, probes: Probes) -> None:
        self._probes, self._model = probes, probes.model
        self._count = len(probes.model.populations)
        self._fed: dict[int, list[int]] = {}
        self._boundaries: dict[int, Boundary] = {}
        self.can_be_fed = fed_by_form(probes.model)
        self._drift = tuple(self._model.drift[i] for i in np.flatnonzero(self.can_be_fed))

    def closure(self, point: int, species: int) -> int:
        """The least face that holds these species: they, and all that they come to feed."""
        while fed := self.fed_by(species)[point]:
            species |= fed
        return species

    def within(self, point: int, whole: int, most: int) -> list[int] | None:
        """All faces inside one, the smallest first; None if there are more than so many."""
        found = [self.closure(point, 0)]
        for face in found:
            larger = {self.closure(point, face | 1 << i) for i in members_of(whole & ~face)}
            found += sorted(larger.difference(found))
            if len(found) > most:
                return None
        return sorted(found, key=lambda face: (face.bit_count(), face))

    def without(
        self, point: int, whole: int, i: int, is_allowed: Callable[[int], bool]
    ) -> int | None:
        """The face that lacks only a species' group and what that feeds.

        None for a species that is always fed, or that only follows others.
        """
        if not (face := self.closure(point, whole & ~(1 << i))) >> i & 1:
            return face
        others = [j for j in members_of(whole) if not self.closure(point, 1 << j) >> i & 1]
        largest = set()
        for first in others:
            face = self.closure(point, 1 << first)
            for j in others:
                face = face if (larger := self.closure(point, face | 1 << j)) >> i & 1 else larger
            largest.add(face)
        faces = sorted(largest or {self.closure(point, 0)})
        groups = {face: int(as_sets(self.boundary(face).groups[point, i])) for face in faces}
        faces = [f for f in faces if groups[f] and self.closure(point, f | groups[f]) == whole]
        return max(
            filter(is_allowed, faces), key=lambda face: groups[face].bit_count(), default=None
        )

    def is_at_rest(self, point: int, face: int) -> bool:
        """Whether nothing changes anywhere on a face."""
        model, members = self._model, list(members_of(face))
        entries = tuple(e for i in members for e in (model.change(i), *model.noise_of(i)))
        return not self._at(entries, face, 0.0)[point].any()

    @cached_property
    def usual_rates(self) -> Floats:
        """By (point, species): the usual size of its growth per capita."""
        rates = self._growth(self._probes.states)[:, ::2]
        usual = np.median(np.nan_to_num(abs(rates), posinf=0), axis=1)
        # What a species is fed per capita depends on sizes that are only guessed.
        least = np.where(usual > 0, usual, usual.max(axis=1, keepdims=True)).min(
            axis=1, keepdims=True
        )
        return np.where(self.can_be_fed, least, usual)

    @cached_property
    def is_shaken_at_zero(self) -> Flags:
        """By (point, species): whether its noise goes on when it is absent."""
        result = np.zeros((len(self._probes.states), self._count), dtype=bool)
        everyone = (1 << self._count) - 1
        for i in np.flatnonzero(~self.has_proportional_noise.all(axis=0)).tolist():
            noise = self._at(self._model.noise_of(i), everyone & ~(1 << i), 0.0)
            result[:, i] = (abs(noise) > 0).any(axis=(1, 2))
        return result

    @cached_property
    def is_driven_through_zero(self) -> Flags:
        """By (point, species): whether its drift at zero is mostly negative, as under a quota."""
        result = np.zeros((len(self._probes.states), self._count), dtype=bool)
        everyone = (1 << self._count) - 1
        for i in np.flatnonzero(self.can_be_fed):
            drift = self._at((self._model.drift[i],), everyone & ~(1 << int(i)), 0.0)[:, ::2, 0]
            result[:, i] = (drift < 0).any(axis=1) & ~(drift > 0).any(axis=1)
        return result

    @cached_property
    def has_proportional_noise(self) -> Flags:
        """By (point, species): whether its noise shrinks with it, whatever the others do."""
        result = np.ones((len(self._probes.states), self._count), dtype=bool)
        everyone = (1 << self._count) - 1
        for i in range(self._count if self._model.sources else 0):
            noise = tuple(g for g in self._model.noise_of(i) if g != 0)
            near, nearer = (self._at(noise, everyone & ~(1 << i), d) for d in (RARE, _RARER))
            result[:, i] = ~_shrinks_slower(near, nearer).any(axis=(1, 2))
        return result

    def boundary(self, face: int) -> Boundary:
        if face not in self._boundaries:
            self.examine([face])
        return self._boundaries[face]

    def examine(self, faces: Iterable[int]) -> None:
        """Find some boundaries together, which is much quicker than one by one."""
        new = [face for face in dict.fromkeys(faces) if face not in self._boundaries]
        size = max(1, _VALUES_AT_ONCE // self._probes.states.size)
        for batch in (new[first : first + size] for first in range(0, len(new), size)):
            states = [self._states(face, depth) for face in batch for depth in self._depths]
            growths = np.split(self._growth(np.concatenate(states, axis=1)), len(states), axis=1)
            with np.errstate(all="ignore"):
                for face, near, nearer in zip(batch, growths[::2], growths[1::2], strict=True):
                    self._boundaries[face] = self._examine(face, near, nearer)

    @cached_property
    def _depths(self) -> tuple[float, Floats]:
        """On the way to zero, species keep their ratios, or one of them is by far the commonest."""
        slants = 10 ** np.random.default_rng(0).uniform(-20, 0, self._probes.states.shape[1:])
        return RARE, _RARER * slants

    def _states(self, face: int, depth: float | Floats) -> Floats:
        states = self._probes.states.copy()
        absent = np.flatnonzero(~as_flags(face, self._count))
        states[..., absent] *= depth if np.ndim(depth) == 0 else np.asarray(depth)[..., absent]
        return states

    def _at(self, entries: Vector, face: int, depth: float | Floats) -> Floats:
        return self._probes.values(entries, self._states(face, depth))

    def fed_by(self, species: int) -> list[int]:
        """By point: the others that have an inflow where just these are present."""
        if not self._drift:
            return [0] * len(self._probes.states)
        if species not in self._fed:
            drift = self._at(self._drift, species, 0.0)
            if np.isnan(drift).any():
                near, nearer = (self._at(self._drift, species, d) for d in (RARE, _RARER))
                drift = np.where(np.isnan(drift), nearer * (abs(nearer) > abs(near) / 2), drift)
            fed = np.zeros((len(drift), self._count), dtype=bool)
            fed[:, self.can_be_fed] = (drift > 0).any(axis=1)
            self._fed[species] = (as_sets(fed) & ~species).tolist()
        return self._fed[species]

    def _examine(self, face: int, growth: Floats, later: Floats) -> Boundary:
        model, count, size = self._model, self._count, len(self._probes.states)
        is_absent = ~as_flags(face, count)
        absent = np.flatnonzero(is_absent).tolist()
        fed = [i for i in absent if self.can_be_fed[i]]
        groups = np.tile(np.diag(is_absent), (size, 1, 1))
        lacks_limit, stubborn = np.zeros((2, size, count), dtype=bool)
        pairs = [(i, j) for i in fed for j in fed]
        slopes = tuple(derivative(model.drift[i], model.state[j]) for i, j in pairs)
        near, nearer = (self._at(slopes, face, depth) for depth in self._depths)
        for k, (i, j) in enumerate(pairs):
            has_limit = _has_limit(
                near[..., k], nearer[..., k], self.usual_rates[:, i, None] * (i == j)
            )
            vanishes = (abs(nearer[..., k]) <= 1e-6 * abs(near[..., k])).all(axis=1)
            groups[:, i, j] |= ~vanishes
            lacks_limit[:, i] |= ~has_limit & ~vanishes
        lone = is_absent & ~self.can_be_fed
        lacks_limit[:, lone] = ~_has_limit(growth, later, self.usual_rates[:, None])[:, lone]
        for i in (i for i in absent if not self.has_proportional_noise[:, i].all()):
            near, nearer = (self._at(model.noise_of(i), face, depth) for depth in (RARE, _RARER))
            stubborn[:, i] = _shrinks_slower(near, nearer).any(axis=(1, 2))
        for _ in range(len(fed).bit_length()):
            groups = groups | (groups @ groups)
        rates = growth - model.is_map
        is_steady = np.ptp(rates, axis=1) <= 1e-12 * abs(rates).min(axis=1)
        with np.errstate(invalid="ignore"):
            diverges = ((later - model.is_map) / rates > 1.2).all(axis=1)
        soars = diverges & (rates > 0).all(axis=1) & lone & lacks_limit
        is_doomed = (is_steady | diverges) & (rates < 0).all(axis=1) & ~is_absent
        return Boundary(groups & groups.mT, lacks_limit, stubborn, soars, is_doomed)

    def _growth(self, states: Floats) -> Floats:
        """Of every species, per capita; for a map, the factor."""
        probes = self._probes
        times = np.tile(probes.times, states.shape[1] // probes.states.shape[1])
        with np.errstate(all="ignore"):
            return (probes.values(self._model.drift, states, times) / states)[..., : self._count]


def fed_by_form(model: Model) -> Flags:
    """The species whose drift is not plainly zero when they are."""
    return np.array(
        [not vanishes_at_zero(model.drift[i], model.state[i]) for i in model.populations],
        dtype=bool,
    )


def _has_limit(near: Floats, nearer: Floats, scale: Floats) -> Flags:
    """By point. A probe may lie where the equations have no value; not all may."""
    gap, size = abs(near - nearer), np.minimum(abs(near), abs(nearer))
    return np.asarray(~(gap > 1e-5 * (size + scale)).any(axis=1) & np.isfinite(gap).any(axis=1))


def _shrinks_slower(near: Floats, nearer: Floats) -> Flags:
    """Than in proportion to the rarity."""
    return np.asarray(abs(nearer) * (RARE / _RARER) > 2 * abs(near))
