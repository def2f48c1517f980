"""The persistence study of a sweep: which points it covers, and what it stores for them."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from ensembles.arrays import Integers
from ensembles.model.constants import Constants
from ensembles.runner.plan import Plan, Variant
from ensembles.runner.setup import Setup
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.verdicts import ABSENT, UNDECIDED
from ensembles.studies.budget import Study, allowance, in_slabs, noted, thinned
from ensembles.studies.persistence import objections
from ensembles.studies.persistence.ensemble import Record
from ensembles.studies.persistence.exploring import Explorer, Survey
from ensembles.studies.persistence.setting import Effort, Setting
from ensembles.studies.persistence.verdicts import Fate, Judge

_SMALL_SWEEP, _FEW_SPECIES = 512, 6
# Up to this many faces, every one is followed.
_MOST_FACES = 2**_FEW_SPECIES
_NOT_GIVEN = "Invasion rates do not apply"


def covered_points(plan: Plan, variant: Variant) -> Integers:
    setup, count = variant.setup, len(variant.setup.model.populations)
    if not (plan.system.spec.analysis.invasion and count) or objections.to_the_experiment(setup):
        return variant.points[:0]
    if plan.sweep.size <= (_SMALL_SWEEP if count <= _FEW_SPECIES else 16):
        return variant.points
    return plan.spread(variant, allowance(plan, variant, 0.05, 2e8) / _point_cost(count))


def persistence_studies(plan: Plan, records: Mapping[int, Record]) -> Iterator[Study]:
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
        effort = _effort(count, len(points), setup)
        for slab in in_slabs(points, max(2**12 / _faces_followed(count) / count, 1)):
            own = [records[point] for point in slab]
            yield partial(study, setup, plan.constants.take(slab), slab, effort, own)
    yield from thinned("Invasion rates were estimated", covered, plan)


def study(
    setup: Setup, constants: Constants, points: Integers, effort: Effort, records: Sequence[Record]
) -> Outcome:
    outcome, model = Outcome(points), setup.model
    fates = [[_inert(name) for name in setup.spec.species] for _ in points]
    graphs = np.full(len(points), "", dtype=object)
    setting = Setting(setup, constants, effort, [record.extremes for record in records])
    acting, surveys = np.flatnonzero(setting.is_acting)[: setting.count], {}
    for point in range(len(points) if setting.count else 0):
        survey = _survey(setting, point)
        if reason := objections.to_the_equations(setting, point, survey.faces):
            outcome.notes.append(_note(reason))
        else:
            surveys[point] = survey
        for i, place in enumerate(acting):
            is_there = setting.wholes[point] >> i & 1
            fates[point][place] = (
                Fate(UNDECIDED, f"{_NOT_GIVEN}: {reason}.")
                if is_there
                else Fate(ABSENT, f"{model.names[place]} starts at zero, and nothing feeds it.")
            )
    if surveys:
        explorer = Explorer(setting, surveys)
        explorer.explore()
        for point in surveys:
            judge = Judge(setting, explorer, point, records[point])
            for i, fate in judge.fates().items():
                fates[point][acting[i]] = fate
            graphs[point] = judge.graph()
    rates = [[np.full(3, np.nan) if f.rate is None else f.rate for f in row] for row in fates]
    outcome.add("invasion_rate", "species", np.array(rates))
    blanks = [""] * (len(model.state) - len(model.populations))
    for name, word in [
        ("persistence_verdict", "verdict"),
        ("persistence_reason", "reason"),
        ("boundary_community", "community"),
    ]:
        words = [[*(getattr(fate, word) for fate in row), *blanks] for row in fates]
        outcome.variables[name] = ("species",), np.array(words, dtype=object)
    outcome.variables["invasion_graph"] = (), graphs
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


def _faces_followed(count: int) -> int:
    return int(2**count) if count <= _FEW_SPECIES else 2 * count


def _point_cost(count: int) -> float:
    """In the units of `Setup.path_cost`."""
    return 2e5 * count * _faces_followed(count)
