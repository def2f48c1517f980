"""The statistics over time, from the merged moments of a box of sweep points."""

from collections.abc import Sequence

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.subjects import Subject
from ensembles.store.chunks import ArraySpec
from ensembles.store.layout import Layout
from ensembles.store.names import stored_name

# Under this effective sample size, a mean square rests on too few paths to be read.
FEWEST_EFFECTIVE_PATHS = 50
QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)

_BY_SPECIES = {
    "state_mean": "the mean over all paths that have not failed",
    "state_variance": "their variance, with divisor n − 1",
    "survival": "the share that has not reached the threshold, among paths whose fate is known",
}
_BY_OBSERVABLE = {"observed_survival": "as survival, for the observables that have a threshold"}
_WHOLE = {
    "joint_survival": "the share in which no species has reached the threshold",
    "finite_paths": "the number of paths that have not failed",
}
_MEAN_SQUARE = {
    "mean_square_deviation": "the mean of |X − x*|²; inf once a path has failed",
    "mean_square_error": "the standard error of that mean",
    "effective_sample_size": "how many paths carry it: (Σd)²/Σd² for d = |X − x*|²",
}
_IN_ORDER = {"state_quantile": "quantiles over all paths that have not failed"}
_SPATIAL = {"unevenness": "the mean over paths of the standard deviation over space"}


def series_specs(layout: Layout, has_equilibrium: bool) -> dict[str, ArraySpec]:
    time = {"time": layout.saves}
    groups = [
        (_BY_SPECIES | (_SPATIAL if layout.cells else {}), time | {"species": layout.species}),
        (_WHOLE | (_MEAN_SQUARE if has_equilibrium else {}), time),
        (
            _BY_OBSERVABLE if layout.watches_observables else {},
            time | {"observable": layout.observables},
        ),
        (
            _IN_ORDER if layout.ranks else {},
            time
            | {"species": layout.species, stored_name("quantile", layout.swept): len(QUANTILES)},
        ),
    ]
    return {
        n: layout.by_point(n, axes, text) for names, axes in groups for n, text in names.items()
    }


def series_from(
    moments: Floats, layout: Layout, subjects: Sequence[Subject], paths: int, is_random: bool
) -> dict[str, Floats]:
    """`moments[moment, …, time, column]` as in `layout.MOMENTS`, over `paths` paths."""
    (count, mean, deviations, alive, extinct), n = moments, layout.species
    with np.errstate(all="ignore"):
        mean = np.where(count > 0, mean, np.nan)
        variance = deviations / (count - 1) if is_random else 0 * mean
        variance = np.where(count > 0, variance, np.nan)
        survival = alive / (alive + extinct)
        columns = [s.index + (not s.variable) for s in subjects if s.threshold is None]
        survival[..., [column for column in columns if column < survival.shape[-1]]] = np.nan
        square, carriers, finite = mean[..., n], count[..., n], count[..., 0]
        # A square can overflow before the state does.
        unbounded = (carriers[..., :1] > 0) & ((finite < paths) | ~np.isfinite(square))
        variation = np.where(square > 0, np.sqrt(deviations[..., n]) / square, 0)
        effective = carriers**2 / (carriers + variation**2)
        return {
            "state_mean": mean[..., :n],
            "state_variance": variance[..., :n],
            "survival": survival[..., :n],
            "joint_survival": survival[..., n],
            "observed_survival": survival[..., n + 1 :][..., : layout.observables],
            "finite_paths": finite,
            "mean_square_deviation": np.where(unbounded, np.inf, square),
            "mean_square_error": np.where(unbounded, np.nan, np.sqrt(variance[..., n] / carriers)),
            "effective_sample_size": np.where(unbounded, 1, effective),
            "unevenness": mean[..., n + 1 :][..., :n],
        }
