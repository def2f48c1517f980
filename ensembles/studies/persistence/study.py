"""The persistence study of a sweep: which points it covers, and what it stores for them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ensembles.arrays import Integers
from ensembles.model.algebra import symbols_in
from ensembles.model.constants import Constants
from ensembles.runner.plan import Plan, Variant
from ensembles.runner.setup import Setup
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.verdicts import ABSENT, UNDECIDED
from ensembles.studies.budget import INVASION, Study, allowance, budget_of, in_slabs, noted, thinned
from ensembles.studies.persistence import objections
from ensembles.studies.persistence.draws import SHARES, pooled, some_draws
from ensembles.studies.persistence.ensemble import Record
from ensembles.studies.persistence.exploring import Explorer, Survey
from ensembles.studies.persistence.setting import Effort, Setting, acting_part
from ensembles.studies.persistence.verdicts import Fate, Judge
from ensembles.theory.faces import members_of

_SMALL_SWEEP, _FEW_SPECIES = 512, 6
# Up to this many faces, every one is followed.
_MOST_FACES = 2**_FEW_SPECIES
# Draws of the parameters: over all points and faces, and at one point.
_DRAWS, _FEWEST_DRAWS, _MOST_DRAWS = 2**12, 32, 2**10
_NOT_GIVEN = "Invasion rates do not apply"


def covered_points(plan: Plan, variant: Variant) -> Integers:
    setup, count = variant.setup, len(variant.setup.model.populations)
    if not (plan.system.spec.analysis.invasion and count) or objections.to_the_experiment(setup):
        return variant.points[:0]
    if _differs_by_path(setup):
        return plan.spread(
            variant, budget_of(plan) * _DRAWS / _FEWEST_DRAWS / _faces_followed(count)
        )
    if plan.sweep.size <= budget_of(plan) * (_SMALL_SWEEP if count <= _FEW_SPECIES else 16):
        return variant.points
    return plan.spread(variant, allowance(plan, variant, INVASION) / _point_cost(count))


class Groundwork:
    """All that the study of some points can do before their ensemble has ended."""

    def __init__(self, setup: Setup, constants: Constants, effort: Effort) -> None:
        self.setting = setting = Setting(setup, constants, effort)
        points = range(constants.size if setting.count else 0)
        surveys = {point: _survey(setting, point) for point in points}
        if surveys:
            setting.faces.examine(face for survey in surveys.values() for face in survey.faces)
        reasons = {p: objections.to_the_equations(setting, p, s.faces) for p, s in surveys.items()}
        self.objections = {point: reason for point, reason in reasons.items() if reason}
        surveys = {point: survey for point, survey in surveys.items() if not reasons[point]}
        self.explorer = Explorer(setting, surveys) if surveys else None


def head_starts(plan: Plan, laid: dict[int, Groundwork]) -> Iterator[Study]:
    """Tasks to run beside the ensemble, in this process. They fill `laid`, by first point."""

    def lay(setup: Setup, points: Integers, effort: Effort) -> Outcome:
        laid[points[0]] = groundwork = Groundwork(setup, plan.constants.take(points), effort)
        if groundwork.explorer:
            groundwork.explorer.compile()
        return Outcome.note()

    for variant in plan.variants:
        setup, points = variant.setup, covered_points(plan, variant)
        if len(points) and not _differs_by_path(setup):
            count = len(setup.model.populations)
            first = next(in_slabs(points, _points_at_once(count)))
            yield partial(lay, setup, first, _effort(count, len(points), setup))


def persistence_studies(
    plan: Plan, records: Mapping[int, Record], laid: dict[int, Groundwork]
) -> Iterator[Study]:
    """`records` has an entry for each covered point."""
    if not (plan.system.spec.analysis.invasion and plan.system.spec.species):
        return
    covered = 0
    for variant in plan.variants:
        setup, points = variant.setup, covered_points(plan, variant)
        if reason := objections.to_the_experiment(setup):
            covered += len(variant.points)
            yield noted(_note(reason))
        covered += len(points)
        count = len(setup.model.populations)
        if len(points) and _differs_by_path(setup):
            draws = max(_DRAWS // len(points) // _faces_followed(count), _FEWEST_DRAWS)
            for one in points[:, None]:
                own, record = plan.constants.take(one), records[one[0]]
                yield partial(study_of_draws, setup, own, one, min(draws, _MOST_DRAWS), record)
            continue
        effort = _effort(count, len(points), setup)
        for slab in in_slabs(points, _points_at_once(count)):
            ended = [records[point] for point in slab]
            own, groundwork = plan.constants.take(slab), laid.pop(slab[0], None)
            yield partial(study, setup, own, slab, effort, ended, groundwork)
    yield from thinned("Invasion rates were estimated", covered, plan)


def study(
    setup: Setup,
    constants: Constants,
    points: Integers,
    effort: Effort,
    records: Sequence[Record],
    groundwork: Groundwork | None,
) -> Outcome:
    outcome, groundwork = Outcome(points), groundwork or Groundwork(setup, constants, effort)
    fates, graphs = _judged(groundwork, records, outcome.notes)
    rates = [[np.full(3, np.nan) if f.rate is None else f.rate for f in row] for row in fates]
    outcome.add("invasion_rate", "species", np.array(rates))
    outcome.variables["invasion_graph"] = (), graphs
    return _with_words(outcome, setup, fates)


def study_of_draws(
    setup: Setup, constants: Constants, points: Integers, count: int, record: Record
) -> Outcome:
    """At one point."""
    outcome, species = Outcome(points), setup.spec.species
    draws, blank = some_draws(setup, constants, count), Record.of_no_paths(len(setup.model.state))
    effort, by_draw = _effort(len(species), draws.size, setup), []
    for slab in in_slabs(np.arange(draws.size), _points_at_once(len(species))):
        # The ensemble mixes all draws, so it cannot speak against the verdict of one.
        by_draw += _judged(Groundwork(setup, draws.take(slab), effort), [blank] * len(slab), [])[0]
    fates, shares = zip(*map(pooled, species, zip(*by_draw, strict=True)), strict=True)
    if record.failed:
        fates = (Fate(UNDECIDED, objections.to_failures(record)),) * len(species)
    else:
        for name, estimates in zip(SHARES, np.swapaxes(shares, 0, 1), strict=True):
            outcome.add(name, "species", estimates)
    return _with_words(outcome, setup, [fates])


def _differs_by_path(setup: Setup) -> bool:
    model, starts = acting_part(setup.model)[0], setup.system.starts.values()
    used = model.symbols | symbols_in(argument for start in starts for argument in start.arguments)
    return not setup.system.by_path.isdisjoint(used)


def _judged(
    groundwork: Groundwork, records: Sequence[Record], notes: list[str]
) -> tuple[list[list[Fate]], np.ndarray]:
    """By point: each species' fate, and the invasion graph."""
    setting, explorer, setup = groundwork.setting, groundwork.explorer, groundwork.setting.setup
    fates = [[_inert(name) for name in setup.spec.species] for _ in records]
    graphs = np.full(len(records), "", dtype=object)
    acting = np.flatnonzero(setting.is_acting)[: setting.count]

    def withhold(point: int, reason: str) -> None:
        notes.append(_note(reason))
        for i in members_of(setting.wholes[point]):
            fates[point][acting[i]] = Fate(UNDECIDED, f"{_NOT_GIVEN}: {reason}.")

    for point in range(len(records) if setting.count else 0):
        for place in acting:
            name = setup.spec.species[place]
            fates[point][place] = Fate(ABSENT, f"{name} starts at zero, and nothing feeds it.")
        if reason := groundwork.objections.get(point):
            withhold(point, reason)
    if explorer:
        setting.search_from([record.extremes for record in records])
        explorer.explore()
        for point, survey in explorer.surveys.items():
            if survey.saw_too_little:
                withhold(point, objections.to_a_short_survey(setting, point))
                continue
            judge = Judge(setting, explorer, point, records[point])
            for i, fate in judge.fates().items():
                fates[point][acting[i]] = fate
            graphs[point] = judge.graph()
    return fates, graphs


def _with_words(outcome: Outcome, setup: Setup, fates: Sequence[Sequence[Fate]]) -> Outcome:
    model = setup.model
    blanks = [""] * (len(model.state) - len(model.populations))
    for name, word in [
        ("persistence_verdict", "verdict"),
        ("persistence_reason", "reason"),
        ("boundary_community", "community"),
    ]:
        words = [[*(getattr(fate, word) for fate in row), *blanks] for row in fates]
        outcome.variables[name] = ("species",), np.array(words, dtype=object)
    return outcome


def _survey(setting: Setting, point: int) -> Survey:
    whole = setting.wholes[point]
    if (faces := setting.faces.within(point, whole, _MOST_FACES)) is not None:
        return Survey(faces, is_complete=True)
    lacking = {setting.face_without(point, i) for i in range(setting.count)}
    return Survey([whole, *sorted(f for f in lacking if f not in (None, whole))], is_complete=False)


def _inert(name: str) -> Fate:
    return Fate(UNDECIDED, f"{name} only accumulates: no equation depends on it, not even its own.")


def _note(reason: str) -> str:
    return f"{_NOT_GIVEN}: {reason}. The finite-time risk still holds."


def _effort(count: int, points: int, setup: Setup) -> Effort:
    """A few points of a few species can afford narrower intervals than many."""
    if count > _FEW_SPECIES:
        return Effort(paths=8, window=512, longest=2**12, fewest_paths=4 if setup.is_random else 1)
    is_small = points * _faces_followed(count) <= 32
    return Effort(paths=32, window=8192, longest=2**17) if is_small else Effort(16, 1024, 2**15)


def _points_at_once(count: int) -> float:
    return max(2**12 / _faces_followed(count) / count, 1)


def _faces_followed(count: int) -> int:
    return int(2**count) if count <= _FEW_SPECIES else 2 * count


def _point_cost(count: int) -> float:
    """In the units of `Setup.path_cost`."""
    return 2e5 * count * _faces_followed(count)
