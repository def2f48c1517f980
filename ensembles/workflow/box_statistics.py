"""The statistics of one box of sweep points, in parts that any worker can compute."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

from ensembles.model.constants import Constants
from ensembles.runner.setup import Setup
from ensembles.statistics.outcome import Outcome
from ensembles.statistics.over_time import OverTime
from ensembles.statistics.path_statistics import NEEDED, Setting, Tally, slab_paths
from ensembles.statistics.series import QUANTILES, series_from
from ensembles.store.chunks import ArraySpec
from ensembles.store.store import Filled
from ensembles.workflow.box_reader import BoxReader
from ensembles.workflow.distributions import laws_of_box

_VALUES_AT_ONCE = 2**20
# For each group of points, those of its slabs.
Tallies = list[list[Tally]]


def tallies_of(reader: BoxReader, setting: Setting) -> Tallies:
    """Of a box, or of a piece that begins with a slab."""
    layout, size = reader.layout, slab_paths(reader.layout.species)
    together = max(1, _VALUES_AT_ONCE // (min(size, layout.paths) * layout.species))
    names = [name for name in NEEDED if name in layout.arrays]
    names += ["initial"] * bool(setting.conserved)
    groups = (slice(start, start + together) for start in range(0, len(setting.points), together))
    return [
        [
            Tally(slab, k == reader.skipped == 0, setting.at(rows))
            for k, slab in enumerate(reader.slabs(names, rows, size))
        ]
        for rows in groups
    ]


def outcomes_of(pieces: Iterable[Tallies]) -> list[Outcome]:
    return [
        reduce(Tally.absorb, (tally for own in group for tally in own)).outcome()
        for group in zip(*pieces, strict=True)
    ]


@dataclass(frozen=True)
class BoxStatistics:
    setup: Setup
    constants: Constants
    setting: Setting
    series: Mapping[str, ArraySpec]

    def results(
        self, reader: BoxReader, known: tuple[OverTime, Sequence[Outcome]] | None = None
    ) -> tuple[list[Outcome], list[Filled]]:
        """The outcomes, and each series in the box's shape. What is not `known` is read."""
        setup, layout, setting = self.setup, reader.layout, self.setting
        whole, of_paths = known or (reader.over_time(), outcomes_of([tallies_of(reader, setting)]))
        series = series_from(
            whole.moments, layout, setting.subjects, len(whole.paths), setup.is_random
        )
        if layout.ranks:
            series["state_quantile"] = whole.quantiles(QUANTILES)
        laws = laws_of_box(
            setup, self.constants, setting.points, layout, whole.histograms, series, of_paths
        )
        box = layout.points_of(reader.box).shape
        return [*of_paths, laws], [
            (spec, series[name].reshape(*box, *series[name].shape[1:]))
            for name, spec in self.series.items()
        ]
