"""Where a statistic passes a level along one axis of a sweep."""

from collections.abc import Mapping

import numpy as np
from numpy.polynomial import Polynomial

from ensembles.arrays import Floats
from ensembles.experiment.sweep import Sweep

# Each statistic, the level that matters, and the largest jump that a curve can be drawn through.
CRITERIA = {
    "ms_rate_exact": (0.0, np.inf),
    "lyapunov_exponent": (0.0, np.inf),
    "invasion_rate": (0.0, np.inf),
    "extinction_probability": (0.5, 0.5),
    "density_power_at_zero": (0.0, np.inf),
}


def critical_values(sweep: Sweep, name: str, statistics: Mapping[str, Floats]) -> Floats | None:
    """The first crossing along `name`, by (other swept names…, criterion, subject, bound)."""
    if not statistics or len(sweep.axes[name]) < 2:
        return None
    order = np.argsort(sweep.axes[name])
    x, axis = np.array(sweep.axes[name])[order], sweep.names.index(name)
    subjects = next(iter(statistics.values())).shape[1]
    others = sweep.shape[:axis] + sweep.shape[axis + 1 :]
    result = np.full((*others, len(CRITERIA), subjects, 3), np.nan)
    for i, (statistic, (level, largest_jump)) in enumerate(CRITERIA.items()):
        if statistic in statistics:
            grid = statistics[statistic].reshape(*sweep.shape, subjects, 3)
            curves = np.moveaxis(grid, axis, -2)[..., order, :] - level
            values = curves[..., 0]
            for index in np.argwhere((values > 0).any(axis=-1) & (values <= 0).any(axis=-1)):
                found = first_crossing(x, curves[tuple(index)], largest_jump)
                # Too few paths to place a risk on either side of a half say nothing of where it is.
                if np.isfinite(found[1:]).any() or np.isinf(largest_jump):
                    result[(*index[:-1], i, index[-1])] = found
    return None if np.isnan(result).all() else result


def first_crossing(x: Floats, estimates: Floats, largest_jump: float = np.inf) -> Floats:
    """Where the value first changes sign, with an interval for sampling and for the grid.

    The interval's ends are where the bounds change sign, each moved out by a multiple of the gap
    between a cubic through the nearest points and curves of a degree less or more. They are
    infinite where the sweep ends first.
    """
    known = np.isfinite(estimates[:, 0])
    x, (value, low, high) = x[known], estimates[known].T
    changes = np.flatnonzero(np.diff(value > 0))
    if not len(changes):
        return np.full(3, np.nan)
    i = int(changes[0])
    low, high = np.where(np.isnan(low), value, low), np.where(np.isnan(high), value, high)
    # The bound nearer zero crosses first.
    early, late = (low, high) if value[i] > 0 else (high, low)
    before = np.flatnonzero((early[: i + 1] > 0) == (value[i] > 0))
    after = np.flatnonzero((late[i + 1 :] > 0) != (value[i] > 0))
    centre = _root(x, value, i, largest_jump)[0]
    start = _root(x, early, int(before[-1]), largest_jump)[1] if len(before) else -np.inf
    stop = _root(x, late, i + int(after[0]), largest_jump)[2] if len(after) else np.inf
    return np.array([centre, min(start, centre), max(stop, centre)])


def _root(x: Floats, y: Floats, i: int, largest_jump: float) -> tuple[float, float, float]:
    """The zero between points i and i + 1, and how far either way interpolation leaves it open."""
    fine = np.linspace(x[i], x[i + 1], 257)

    def through(nodes: list[int]) -> float:
        curve = Polynomial.fit(x[nodes], y[nodes], len(nodes) - 1)(fine)
        curve[[0, -1]] = y[i : i + 2]
        k = int(np.argmax(np.diff(curve > 0)))
        return float(fine[k] + (fine[k + 1] - fine[k]) * curve[k] / (curve[k] - curve[k + 1]))

    pair = [i, i + 1]
    extra = [j for j in (i - 1, i + 2, i - 2, i + 3, i - 3, i + 4) if 0 <= j < len(x)][:3]
    if len(extra) >= 2 and abs(y[i + 1] - y[i]) <= largest_jump:
        best = through(pair + extra[:2])
        gap = max(abs(through([*pair, j]) - best) for j in extra[:2])
        # At an inflection those agree by chance, and a quartic shows it.
        gap = max(gap, abs(through(pair + extra) - best))
        # The further they are apart, the less their gap says: by 5% of the spacing, nothing.
        doubt = gap * (3 + 400 * gap / (x[i + 1] - x[i]))
        return best, max(best - doubt, x[i]), min(best + doubt, x[i + 1])
    # No curve can be drawn, so the zero may be anywhere between the two points.
    return through(pair), float(x[i]), float(x[i + 1])
