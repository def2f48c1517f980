"""The thresholds as numbers, at every point of a sweep."""

from collections.abc import Callable

import numpy as np

from ensembles.arrays import Floats
from ensembles.errors import ExperimentError
from ensembles.model.algebra import symbols_of
from ensembles.model.constants import Constants
from ensembles.model.subjects import Subject, not_a_total, threshold_key, weights_in
from ensembles.model.system import System


def threshold_values(subjects: tuple[Subject, ...], constants: Constants) -> Floats:
    """By (point, subject); NaN for a subject that has none."""
    values = np.full((constants.size, len(subjects)), np.nan)
    watched = [subject for subject in subjects if subject.threshold is not None]
    values[:, [s.index for s in watched]] = constants.evaluate(tuple(s.threshold for s in watched))
    return values


def check_thresholds(system: System, constants: Constants, where: Callable[[int], str]) -> None:
    """One that uses eq() is checked only once the constants hold x*."""
    removing = {index for subject in system.subjects for index in subject.removed_by}
    for subject in system.subjects:
        if subject.threshold is None or symbols_of(subject.threshold) - constants.values.keys():
            continue
        values = constants.evaluate((subject.threshold,))[:, 0]
        removes = subject.index in removing
        for bad, cause in [
            (~np.isfinite(values), "this is not a finite number"),
            (
                (values < 0) & (subject.is_population or removes),
                "must not be negative, but is {:g}",
            ),
        ]:
            if bad.any():
                point = int(bad.argmax())
                place = "" if bad.all() else where(point)
                key = threshold_key(system.spec, subject.name)
                raise ExperimentError(cause.format(values[point]) + place, key)
        if removes:
            weights = tuple(weights_in(subject, system.skeleton.variables).values())
            known = tuple(w for w in weights if symbols_of(w) <= constants.values.keys())
            if not (constants.evaluate(known) > 0).all():
                raise not_a_total(subject.name)
