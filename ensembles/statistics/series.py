"""The statistics over time, from the merged moments of a box of sweep points."""

import numpy as np

from ensembles.arrays import Floats
from ensembles.store.chunks import ArraySpec
from ensembles.store.layout import Layout

# Under this effective sample size, a mean square rests on too few paths to be read.
FEWEST_EFFECTIVE_PATHS = 50

_BY_SPECIES = {
    "state_mean": "the mean over all paths that have not failed",
    "state_variance": "their variance, with divisor n − 1",
    "survival": "the share that has not reached the threshold, among paths whose fate is known",
}
_WHOLE = {
    "joint_survival": "the share in which no species has reached the threshold",
    "finite_paths": "the number of paths that have not failed",
}
_MEAN_SQUARE = {
    "mean_square_deviation": "the mean of |X − x*|²; inf once a path has failed",
    "mean_square_error": "the standard error of that mean",
    "effective_sample_size": "how many paths carry it: (Σd)²/Σd² for d = |X − x*|²",
}
_SPATIAL = {"unevenness": "the mean over paths of the standard deviation over space"}


def series_specs(layout: Layout, has_equilibrium: bool) -> list[ArraySpec]:
    time = {"time": layout.saves}
    by_species = _BY_SPECIES | (_SPATIAL if layout.cells else {})
    whole = _WHOLE | (_MEAN_SQUARE if has_equilibrium else {})
    return [
        *(layout.by_point(n, time | {"species": layout.species}, t) for n, t in by_species.items()),
        *(layout.by_point(name, time, text) for name, text in whole.items()),
    ]


def series_from(moments: Floats, n: int, paths: int, is_random: bool) -> dict[str, Floats]:
    """`moments[moment, …, time, column]` as in `layout.MOMENTS`, over `paths` paths."""
    count, mean, deviations, alive, extinct = moments
    with np.errstate(all="ignore"):
        mean = np.where(count > 0, mean, np.nan)
        variance = deviations / (count - 1) if is_random else 0 * mean
        variance = np.where(count > 0, variance, np.nan)
        survival = alive[..., : n + 1] / (alive + extinct)[..., : n + 1]
        square, carriers, finite = mean[..., n], count[..., n], count[..., 0]
        # A square can overflow before the state does.
        unbounded = (carriers[..., :1] > 0) & ((finite < paths) | ~np.isfinite(square))
        spread = np.where(square > 0, np.sqrt(deviations[..., n]) / square, 0)
        return {
            "state_mean": mean[..., :n],
            "state_variance": variance[..., :n],
            "survival": survival[..., :n],
            "joint_survival": survival[..., n],
            "finite_paths": finite,
            "mean_square_deviation": np.where(unbounded, np.inf, square),
            "mean_square_error": np.where(unbounded, np.nan, np.sqrt(variance[..., n] / carriers)),
            "effective_sample_size": np.where(unbounded, 1, carriers**2 / (carriers + spread**2)),
            "unevenness": mean[..., n + 1 :],
        }
