"""Find the communities of each sweep point: which faces to follow, and in what order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.model.algebra import symbols_of
from ensembles.studies.persistence.following import Followed, follow, settle
from ensembles.studies.persistence.paths import CommunityPaths, Run
from ensembles.studies.persistence.setting import Setting
from ensembles.studies.persistence.stepping import Design
from ensembles.theory.faces import as_flags, as_sets
from ensembles.theory.invasion_graph import Community, End, ends_of

_DESCENTS = 3


@dataclass
class Survey:
    """What is known of one point's communities."""

    # The faces to follow. Unless `is_complete`, they are only some of all that there are.
    faces: list[int]
    is_complete: bool
    communities: list[Community] = field(default_factory=list)
    # For a face, the smaller ones to which paths from the experiment's own start went.
    exits: dict[int, set[int]] = field(default_factory=dict)
    # Faces from which some path was not seen to arrive anywhere.
    unresolved: set[int] = field(default_factory=set)
    # Whether some rates were measured over too little of the environment.
    saw_too_little: bool = False
    # By face: for how long its paths were followed.
    durations: dict[int, float] = field(default_factory=dict)

    def add(self, other: "Survey") -> None:
        self.communities += other.communities
        for face, exits in other.exits.items():
            self.exits.setdefault(face, set()).update(exits)
        self.unresolved |= other.unresolved
        self.saw_too_little |= other.saw_too_little
        self.durations |= other.durations


class Explorer:
    def __init__(self, setting: Setting, surveys: dict[int, Survey]) -> None:
        self._setting, self.surveys, self._streams = setting, surveys, 0
        self._design = _design(setting, surveys)
        self._measured_in: dict[Community, Run] = {}
        self._of_lesser_faces = self._follow_lesser_faces()

    def _follow_lesser_faces(self) -> dict[int, Survey]:
        """Where faces are too many to search, these need nothing of the ensemble."""
        setting, surveys = self._setting, self.surveys
        partly = {p: Survey(own.faces, False) for p, own in surveys.items() if not own.is_complete}
        self.surveys = partly
        self._descend(
            [
                Run(point, face, *starts)
                for point, survey in partly.items()
                for face in survey.faces
                if face != setting.wholes[point]
                if (starts := setting.starts_on(point, face, setting.effort.fewest_paths))
            ]
        )
        self.surveys = surveys
        return partly

    def compile(self) -> None:
        """Have the code for its paths ready."""
        whole = self._setting.wholes[point := next(iter(self.surveys))]
        if not self._streams and (starts := self._setting.starts_on(point, whole, 1)):
            CommunityPaths(self._setting, self._design, [Run(point, whole, *starts)], 0).compile()

    def explore(self) -> None:
        """The smallest faces first: what their communities repel says what a larger face holds."""
        complete = {p: survey for p, survey in self.surveys.items() if survey.is_complete}
        for size in range(self._setting.count + 1):
            places = [(p, f) for p, s in complete.items() for f in s.faces if f.bit_count() == size]
            runs = [run for point, face in places if (run := self._run_on(point, face))]
            for run, followed in zip(runs, self._follow(runs), strict=True):
                complete[run.point].communities += followed.communities
                exits = {
                    self._closure(run.point)(s)
                    for s, _, _, k in followed.exits
                    if run.from_start[k]
                }
                complete[run.point].exits[run.face] = exits
        # The search for attractors is made with all species; the other faces are too many.
        wholes = {point: self._setting.wholes[point] for point in self._of_lesser_faces}
        self._descend(
            [
                Run(point, whole, *starts)
                for point, whole in wholes.items()
                if (starts := self._setting.starts_on(point, whole))
            ]
        )
        self._assemble(list(wholes))
        for point, survey in self._of_lesser_faces.items():
            self.surveys[point].add(survey)

    def _assemble(self, points: list[int]) -> None:
        """Where all that was found can be invaded, let the invaders into the richest of it."""
        for _ in range(_DESCENTS):
            runs = []
            for point in (p for p in points if not self.ends(p, self._setting.wholes[p])):
                for community in [c for c in self.surveys[point].communities if c.invaders][-1:]:
                    face = self._closure(point)(community.members | community.invaders)
                    runs.append(self._invasion_of(self._measured_in[community], face))
            self._descend(runs)

    def _invasion_of(self, run: Run, face: int) -> Run:
        count, states = self._setting.count, run.starts.copy()
        states[:, :count] += (
            1e-3 * self._setting.sizes[run.point] * as_flags(face & ~run.face, count)
        )
        return Run(run.point, face, states, run.from_start, run.times)

    def _descend(self, runs: Sequence[Run]) -> None:
        """Let paths lose what species they will, and add the communities that they come to."""
        if not runs:
            return
        self._streams += 1
        paths = CommunityPaths(self._setting, self._design, runs, self._streams)
        settle(self._setting, paths, to_the_end=True)
        common = paths.common_species(np.arange(len(runs)), paths.values[:, :, None])[..., 0]
        # Whether these can come back is for the rates of the community without them to say.
        common &= ~paths.dwindling
        arrivals = []
        for row, run in enumerate(runs):
            if (paths.is_unbounded[row] & run.from_start).any():
                self.surveys[run.point].unresolved.add(run.face)
            arrivals += [
                _Arrival(
                    run.point,
                    run.face,
                    int(common[row, k]),
                    paths.values[row, k],
                    paths.times[row, k],
                    bool(run.from_start[k]),
                )
                for k in np.flatnonzero(paths.live[row])
            ]
        for _ in range(_DESCENTS):
            arrivals = self._measure(arrivals, len(runs[0].starts))
        for arrival in arrivals:
            self.surveys[arrival.point].unresolved.add(arrival.origin)

    def ends(self, point: int, face: int) -> list[End]:
        return ends_of(self.surveys[point].communities, face, self._closure(point))

    def reached(self, point: int, face: int) -> list[Community]:
        """Where the experiment's own start goes, with only a face's species; none for a cycle."""
        survey, ends = self.surveys[point], self.ends(point, face)
        resting = [end.communities[0] for end in ends if len(end.communities) == 1]
        if not survey.is_complete:
            # The face's own paths are few, and may have lost a species that could come back.
            left_to = survey.exits.get(face, {face})
            own = [c for c in survey.communities if c.members in left_to and c.is_from_start]
            final = [c for c in resting if not c.invaders]
            return final or own
        faces, found = [face], []
        for current in faces:
            found += [c for c in resting if c.members == current and c.is_from_start]
            faces += sorted(survey.exits.get(current, set()).difference(faces))
        return found or [c for c in resting if any(not c.members & ~left for left in faces[1:])]

    def _follow(self, runs: Sequence[Run]) -> list[Followed]:
        self._streams += 1
        results = follow(self._setting, self._design, runs, self._streams)
        for run, followed in zip(runs, results, strict=True):
            self.surveys[run.point].saw_too_little |= followed.saw_too_little
            self.surveys[run.point].durations[run.face] = followed.duration
        return results

    def _closure(self, point: int) -> Callable[[int], int]:
        return partial(self._setting.faces.closure, point)

    def _run_on(self, point: int, face: int) -> Run | None:
        """None for a face that needs no paths."""
        survey = self.surveys[point]
        if (smaller := self._without_doomed(point, face)) != face:
            survey.exits[face] = {smaller}
            return None
        has_left = self._leaving_test(point, face)
        if has_left is None and face == self._setting.wholes[point]:
            survey.communities.append(Community(face, np.zeros((self._setting.count, 3))))
            return None
        starts = self._setting.starts_on(point, face)
        return starts and Run(point, face, *starts, has_left)

    def _without_doomed(self, point: int, face: int) -> int:
        doomed = int(as_sets(self._setting.faces.boundary(face).is_doomed[point]))
        return self._closure(point)(face & ~doomed)

    def _leaving_test(self, point: int, face: int) -> Callable[[int], bool] | None:
        """None where the whole boundary of the face repels, so that every path stays."""
        if not self.surveys[point].is_complete:
            return lambda species: self._closure(point)(species) != face
        below = [c for c in self.surveys[point].communities if c.members != face]
        closure = self._closure(point)
        holding = {c for end in ends_of(below, face, closure) for c in end.communities}

        @cache
        def has_left(species: int) -> bool:
            if (smaller := closure(species)) == face:
                return False
            ahead = [c for end in ends_of(below, smaller, closure) for c in end.communities]
            return any(c.members == smaller for c in holding) or holding.issuperset(ahead)

        return has_left if holding else None

    def _measure(self, arrivals: list["_Arrival"], paths: int) -> list["_Arrival"]:
        """Follow paths on the faces that they have come to. Gives those that go on to others."""
        by_face: dict[tuple[int, int], list[_Arrival]] = {}
        for arrival in arrivals:
            face = self._closure(arrival.point)(arrival.species)
            while (smaller := self._without_doomed(arrival.point, face)) != face:
                face = smaller
            if arrival.is_from_start and face != arrival.origin:
                self.surveys[arrival.point].exits.setdefault(arrival.origin, set()).add(face)
            by_face.setdefault((arrival.point, face), []).append(arrival)
        runs = [self._run_from(point, face, own, paths) for (point, face), own in by_face.items()]
        later = []
        for run, own, followed in zip(runs, by_face.values(), self._follow(runs), strict=True):
            survey = self.surveys[run.point]
            survey.communities += followed.communities
            self._measured_in |= dict.fromkeys(followed.communities, run)
            if not survey.is_complete:
                exits = {species: (state, time) for species, state, time, _ in followed.exits}
                origins = {(arrival.origin, arrival.is_from_start) for arrival in own}
                later += [
                    _Arrival(run.point, origin, species, state, time, is_own)
                    for species, (state, time) in exits.items()
                    for origin, is_own in sorted(origins)
                ]
        return later

    def _run_from(self, point: int, face: int, arrivals: list["_Arrival"], paths: int) -> Run:
        setting = self._setting
        # The experiment's own starts first, in case there are more arrivals than paths.
        ranked = sorted(arrivals, key=lambda arrival: not arrival.is_from_start)
        picks = [ranked[k] for k in np.linspace(0, len(ranked) - 1, paths).round().astype(int)]
        states = np.array([arrival.state for arrival in picks])
        least = setting.gone[point] * as_flags(face, setting.count)
        states[:, : setting.count] = np.maximum(states[:, : setting.count], least) * (least > 0)
        from_start = np.array([arrival.is_from_start for arrival in picks])
        times = np.array([arrival.time for arrival in picks])
        return Run(point, face, states, from_start, times, self._leaving_test(point, face))


@dataclass(frozen=True)
class _Arrival:
    """A path that began on the face `origin`, and the species that are not rare in it."""

    point: int
    origin: int
    species: int
    state: Floats
    time: float
    is_from_start: bool


def _design(setting: Setting, surveys: dict[int, Survey]) -> Design:
    points, faces = list(surveys), setting.faces
    in_totals = np.any([setting.totals[point].any(axis=0) for point in points], axis=0)
    by_others = ~faces.has_proportional_noise[points].all(axis=0)
    plain = np.flatnonzero(faces.can_be_fed | in_totals | by_others).tolist()
    # Groups are largest where most can feed one another; any smaller face only splits them.
    pairs = {(i, i) for i in plain} | set(_pairs(setting, plain))
    is_kicked = [any(g != 0 for g in setting.model.noise_of(i)) for i in range(setting.count)]
    return Design(
        setting.moving,
        frozenset(plain),
        kicked_by_sums=frozenset(np.flatnonzero((in_totals | by_others) & is_kicked).tolist()),
        kicked_by_others=frozenset(np.flatnonzero(by_others).tolist()),
        pairs=frozenset(pairs),
        tables=setting.tables,
    )


def _pairs(setting: Setting, plain: list[int]) -> Iterator[tuple[int, int]]:
    """Those that can reach each other through their equations."""
    model, count = setting.model, setting.count
    reach = np.zeros((count, count), dtype=bool)
    for i in np.flatnonzero(setting.faces.can_be_fed):
        at_zero = symbols_of(model.drift[i].xreplace({model.state[i]: sp.S.Zero}))
        used = at_zero or symbols_of(model.drift[i])
        reach[i, plain] = [model.state[j] in used for j in plain]
    for _ in range(count.bit_length()):
        reach |= reach @ reach
    return ((int(i), int(j)) for i, j in np.argwhere(reach & reach.T))
