"""Rare extinction as tasks whose results stay in the store, so that a resume repeats none."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.constants import Constants
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.rare import NO_NUMBER, RareEstimates
from ensembles.statistics.replicates import REPLICATES, TASKS, Replicates
from ensembles.store.chunks import ArraySpec, DamageError
from ensembles.store.metadata import encode_json
from ensembles.store.store import Store
from ensembles.studies.rare.objections import to_splitting, to_the_long_run
from ensembles.studies.rare.study import USUAL_PATHS, signature_of, split

_MOST_POINTS = 64


class Splitting:
    def __init__(self, plan: Plan, store: Store) -> None:
        self._plan, self._store, self._notes = plan, store, list[str]()
        self._subjects = [s.index for s in plan.system.subjects if s.counts_as_any]
        self._variables = len(plan.system.spec.variables)
        shape = (REPLICATES, Replicates.width(self._variables))
        self._spec = ArraySpec(
            "blocks/splitting",
            ("point", "target", "task", "replicate", "finding"),
            (plan.sweep.size, len(self._subjects), TASKS, *shape),
            (1, 1, 1, *shape),
        )
        self._points: dict[int, Setup] = {}
        for variant in plan.variants if plan.system.spec.analysis.rare_extinction else ():
            if objection := to_splitting(variant.setup):
                self._notes.append(f"Rare extinction is not sought: {objection}.")
                continue
            points = plan.spread(variant, _MOST_POINTS * len(variant.points) / plan.sweep.size)
            self._points |= dict.fromkeys(points.tolist(), variant.setup)
            if len(points) < len(variant.points):
                self._notes.append(
                    f"Rare extinction was sought at up to {_MOST_POINTS} points, evenly spread."
                )

    def tasks(self) -> Iterator[Callable[[], dict[str, bytes]]]:
        """Those still to be run. Each gives the files to write."""
        for point, setup in self._points.items():
            constants = self._plan.constants.take(np.array([point]))
            for k, task in np.ndindex(len(self._subjects), TASKS):
                if not self._is_done(setup, index := (point, k, task)):
                    yield partial(_task, setup, constants, self._subjects[k], self._spec, index)

    def _is_done(self, setup: Setup, index: tuple[int, int, int]) -> bool:
        try:
            rows = self._store.chunk(self._spec, index)
        except DamageError:
            return False
        return bool(
            (Replicates.within(rows, self._variables).signature == signature_of(setup)).all()
        )

    def outcomes(self) -> Iterator[Outcome]:
        plan, places = self._plan, defaultdict[tuple[str, str], list[int]](list)
        more_paths = 4 * max(plan.system.spec.run.paths, USUAL_PATHS)
        for point, setup in self._points.items():
            estimates = RareEstimates(
                Replicates.within(self._rows(point), self._variables), setup, more_paths
            )
            estimates.add_risks()
            estimates.add_long_run(to_the_long_run(setup, plan.constants.take(np.array([point]))))
            yield estimates.outcome(point, len(plan.system.subjects))
            for entry in estimates.reasons.items():
                places[entry].append(point)
        for (what, why), points in places.items():
            others = f" and {len(points) - 1} more" * (len(points) > 1)
            place = "" if len(points) == len(self._points) else plan.sweep.where(points[0]) + others
            yield Outcome.note(f"{NO_NUMBER} {what}{place}: {why}.")
        yield Outcome.note(*self._notes)

    def _rows(self, point: int) -> Floats:
        """By (subject, replicate, finding)."""
        indices = np.ndindex(len(self._subjects), TASKS)
        chunks = [self._store.chunk(self._spec, (point, *index)) for index in indices]
        return np.reshape(chunks, (len(self._subjects), TASKS * REPLICATES, -1))


def _task(
    setup: Setup, constants: Constants, subject: int, spec: ArraySpec, index: tuple[int, int, int]
) -> dict[str, bytes]:
    rows = split(setup, constants, subject, index[2])
    return {
        f"{spec.name}/zarr.json": encode_json(spec.metadata()),
        spec.key(index): spec.encode(rows[None, None, None]),
    }
