"""Once every block is stored: have the workers compute the statistics, and seal the store.

With many boxes, each is one task. With few, each is first read in pieces. No bit depends on which.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np

from ensembles.arrays import Integers
from ensembles.progress import Progress
from ensembles.runner.blocks import Destination
from ensembles.runner.threads import Executor
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.over_time import OverTime, merged
from ensembles.statistics.path_statistics import slab_paths
from ensembles.store import folder
from ensembles.studies.budget import Study
from ensembles.studies.persistence import ensemble
from ensembles.studies.persistence.study import Groundwork, covered_points, persistence_studies
from ensembles.workflow import basins
from ensembles.workflow.box_reader import BoxReader
from ensembles.workflow.box_statistics import BoxStatistics, outcomes_of, tallies_of
from ensembles.workflow.preparing import Work
from ensembles.workflow.summarising import Summary

_PIECES_A_WORKER, _MOST_PIECES = 2, 256
# A task, under the name by which its result is filed.
_Named = tuple[object, Callable[[], Any]]
_OUTCOMES = "outcomes"


def finish(
    work: Work,
    laid: dict[int, Groundwork],
    summary: Summary,
    reading: Executor,
    studying: Executor,
    to: Destination,
    progress: Progress,
) -> None:
    """The workers of `reading` see the store."""
    plan, layout = work.plan, work.layout
    with_basins = any(basins.has_basins(variant.setup) for variant in plan.variants)
    if with_basins and (objection := basins.basin_objection(plan)):
        summary.absorb(Outcome.note(f"Attractors are not sought: {objection}."))
        with_basins = False
    count = layout.block_count // layout.blocks_per_box
    pieces = -(-min(_PIECES_A_WORKER * reading.workers, _MOST_PIECES) // count)
    boxes = [_Box(work, summary, to, box, pieces, with_basins) for box in layout.boxes()]
    first_round = [task for box in boxes for task in box.reading()]
    progress.begin("Reading the paths", len(first_round))
    read = _results(reading, first_round, progress, summary)
    records = {point: own for box in boxes for point, own in box.records(read).items()}
    late = persistence_studies(plan, records, laid)
    studies: list[_Named] = [(_OUTCOMES, partial(_listed, study)) for study in late]
    statistics = [task for box in boxes for task in box.concluding(read)]
    progress.begin("Statistics", len(studies) + len(statistics))
    if studying is not reading:
        _results(studying, studies, progress, summary)
        studies = []
    counted = _results(reading, [*studies, *statistics], progress, summary)
    for box in boxes if with_basins else ():
        summary.absorb(box.basin_shares(read, counted))
    written = [*summary.series, *([basins.label_spec(layout)] if with_basins else [])]
    variables = summary.variables()
    to.check()
    # A report made while the run was under way would otherwise pass for the final one.
    folder.remove_outputs(to.store.files)
    to.store.seal(summary.attributes() | summary.precision(), written, variables)


def _results(
    executor: Executor, tasks: Sequence[_Named], progress: Progress, summary: Summary
) -> dict[object, list[Any]]:
    """By name, in the order of the tasks. The summary takes outcomes at once, to spare memory."""
    kept: dict[int, Any] = {}

    def finished(numbered: tuple[int, Any]) -> None:
        k, result = numbered
        if tasks[k][0] == _OUTCOMES:
            for outcome in result:
                summary.absorb(outcome)
        else:
            kept[k] = result
        progress.advance()

    executor.run((partial(_numbered, k, task) for k, (_, task) in enumerate(tasks)), finished)
    by_name = defaultdict(list)
    for k in sorted(kept):
        by_name[tasks[k][0]].append(kept[k])
    return by_name


def _listed(study: Study) -> list[Outcome]:
    return [study()]


def _numbered(number: int, task: Callable[[], Any]) -> tuple[int, Any]:
    return number, task()


class _Box:
    """The tasks of one box, in two rounds."""

    def __init__(
        self,
        work: Work,
        summary: Summary,
        to: Destination,
        box: tuple[int, ...],
        pieces: int,
        with_basins: bool,
    ) -> None:
        layout, plan = work.layout, work.plan
        self._reader = reader = BoxReader(to.store, layout, box, list(layout.blocks_of(box)))
        self._own, self._to, self._with_basins = summary.of_box(reader), to, with_basins
        self._pieces = reader.pieces(pieces)
        self._whole_slabs = reader.pieces(pieces, slab_paths(layout.species))
        covered = covered_points(plan, plan.variant_at(int(reader.points[0])))
        self._covered = np.flatnonzero(np.isin(reader.points, covered))

    def reading(self) -> Iterator[_Named]:
        own = self._own
        if self._with_basins:
            first = self._reader.beginning(basins.PATHS_SEARCHED)
            yield (self, "found"), partial(basins.attractors_of, own.setup, own.constants, first)
        if len(self._pieces) > 1:
            for piece in self._whole_slabs:
                yield (self, "tallies"), partial(tallies_of, piece, own.setting)
            for piece in self._pieces:
                yield (self, "over_time"), piece.over_time
        for piece in self._pieces if len(self._covered) else ():
            yield (self, "endings"), partial(_endings, piece, self._covered)

    def records(self, read: dict[object, list[Any]]) -> dict[int, ensemble.Record]:
        """How the ensemble ended, at the points that the persistence study covers."""
        if not len(self._covered):
            return {}
        records = reduce(operator.add, read.pop((self, "endings"))).records()
        return dict(zip(self._reader.points[self._covered].tolist(), records, strict=True))

    def concluding(self, read: dict[object, list[Any]]) -> Iterator[_Named]:
        reader, known = self._reader, None
        if len(self._pieces) > 1:
            whole = merged(read.pop((self, "over_time")), reader.layout.ranks)
            known = whole, outcomes_of(read.pop((self, "tallies")))
            reader = replace(reader, blocks=())
        yield _OUTCOMES, partial(_conclude, self._own, reader, known, self._to)
        for piece in self._pieces if self._with_basins else ():
            [found] = read[self, "found"]
            yield self, partial(basins.label_paths, self._own.setup, found, piece, self._to)

    def basin_shares(
        self, read: dict[object, list[Any]], counted: dict[object, list[Any]]
    ) -> Outcome:
        [found], counts = read[self, "found"], np.sum(counted[self], axis=0)
        return basins.basin_shares(self._own.setup, found, self._reader, counts)


def _endings(reader: BoxReader, rows: Integers) -> ensemble.Endings:
    size = max(slab_paths(reader.layout.species) // len(rows), 1024)
    return reduce(operator.add, map(ensemble.Endings.of, reader.slabs(ensemble.NEEDED, rows, size)))


def _conclude(
    own: BoxStatistics,
    reader: BoxReader,
    known: tuple[OverTime, Sequence[Outcome]] | None,
    to: Destination,
) -> list[Outcome]:
    outcomes, series = own.results(reader, known)
    to.write({spec.key(reader.box): spec.encode(values) for spec, values in series})
    return outcomes
