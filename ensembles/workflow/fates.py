"""Read from the store how the ensemble ended, for the persistence study."""

import numpy as np

from ensembles.runner.plan import Plan
from ensembles.statistics.path_statistics import slab_paths
from ensembles.studies.persistence.ensemble import NEEDED, Record, records
from ensembles.studies.persistence.study import covered_points
from ensembles.workflow.box_reader import BoxReader


def ensemble_records(plan: Plan, reader: BoxReader) -> dict[int, Record]:
    """For those of a box's points that the study covers."""
    points = reader.points
    rows = np.flatnonzero(np.isin(points, covered_points(plan, plan.variant_at(int(points[0])))))
    if not len(rows):
        return {}
    size = max(slab_paths(reader.layout.species) // len(rows), 1024)
    parts = zip(*(reader.slabs(name, rows, size) for name in NEEDED), strict=True)
    slabs = (dict(zip(NEEDED, part, strict=True)) for part in parts)
    return dict(zip(points[rows].tolist(), records(slabs), strict=True))
