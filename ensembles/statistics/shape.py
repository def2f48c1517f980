"""The shape of a law: its peaks, the highest of them, and how it behaves next to zero."""

import numpy as np

from ensembles.arrays import Flags, Floats
from ensembles.statistics.intervals import bounded, student
from ensembles.statistics.law import Law, jackknife_error, jackknifed, leaving_out

# A peak must rise over its valley by so many standard errors, and by this share of its height.
_CLEAR, _PROMINENT = 4.5, 0.03
# A change of the slope of ln density against ln x, over the lower half of the law.
_BENT = 0.3
_FEWEST_IN_A_BIN, _FEWEST_BINS = 10, 6


def peaks(law: Law) -> int:
    """The most that are beyond chance, at any of three widths of bin."""
    return max(_peaks_in(law.merged(bins)) for bins in (12, 24, 48))


def _with_errors(law: Law) -> tuple[Floats, Floats]:
    widths = np.diff(law.edges)
    errors = jackknife_error(law.means(law.counts.sum(axis=0)))
    return law.density, np.fmax(errors, np.sqrt(law.totals + 1) / law.sizes.sum()) / widths


def _peaks_in(law: Law) -> int:
    heights, errors = _with_errors(law)
    sides, count = np.pad(heights, 1), 1
    for i in np.flatnonzero((heights > sides[:-2]) & (heights >= sides[2:])):
        is_higher = (heights > heights[i]) | (
            (heights == heights[i]) & (np.arange(len(heights)) < i)
        )
        higher = np.flatnonzero(is_higher)
        ways = (sorted((i, j)) for j in (*higher[higher < i][-1:], *higher[higher > i][:1]))
        if valleys := [a + heights[a : b + 1].argmin() for a, b in ways]:
            k = max(valleys, key=heights.__getitem__)
            needed = max(_CLEAR * np.hypot(errors[i], errors[k]), _PROMINENT * heights[i])
            count += bool(heights[i] - heights[k] > needed)
    return count


def mode(law: Law, peaks: int) -> Floats:
    """Where a smooth curve through the top of the log density is level, by Fieller's method."""
    coarse, fine = law.merged(24), law.merged(96)
    heights, errors = _with_errors(coarse)
    top, multiple = int((heights - errors).argmax()), student(law.sizes.shape[1])
    outside = np.flatnonzero(heights < 0.4 * heights[top])
    low = coarse.edges[outside[outside < top].max(initial=-1) + 1]
    high = coarse.edges[outside[outside > top].min(initial=len(heights))]
    inside = (fine.middles > low) & (fine.middles < high) & _is_usable(fine)
    if inside.sum() >= _FEWEST_BINS and peaks == 1:
        x = np.linspace(low, high, 1025)[1:-1]
        curves = _fitted(fine, inside, x, is_supple=inside.sum() >= 2 * _FEWEST_BINS)
        slopes = np.gradient(curves, axis=1)
        best = int(curves[0].argmax())
        margin = multiple * jackknife_error(slopes)
        rising, falling = np.flatnonzero(slopes[0] > margin), np.flatnonzero(slopes[0] < -margin)
        ends = (
            rising[rising <= best].max(initial=0),
            falling[falling >= best].min(initial=len(x) - 1),
        )
        found = np.concatenate([[low], x[1:-1], [high]])[[best, *ends]]
        if found[1] == found[2]:
            # It is at an end of the fit, and could be anywhere in the bins beside that.
            place = np.searchsorted(coarse.edges, found[0])
            found[1:] = coarse.edges[np.clip([place - 1, place + 1], 0, len(heights))]
    else:
        law = fine if peaks > 1 else law.merged(48)
        heights, errors = _with_errors(law)
        top = int((heights - errors).argmax())
        rivals = np.flatnonzero(
            heights[top] - heights < 1.5 * multiple * np.hypot(errors, errors[top])
        )
        found = np.array(
            [
                law.middles[top],
                law.edges[rivals.min(initial=top)],
                law.edges[rivals.max(initial=top) + 1],
            ]
        )
        if top == 0 and not law.is_whole:
            found[0] = law.edges[0] if law.edges[0] < 1e-3 * law.edges[1] else found[0]
    if law.is_whole:
        return bounded(np.floor(found[0] + 0.5), np.floor(found[1] + 0.5), np.ceil(found[2] - 0.5))
    # The least value of a sample stands for zero, where the density reaches it.
    return np.where((found == law.edges[0]) & (found > 0) & (found < 0.01 * high), 0, found)


def power_at_zero(law: Law) -> Floats:
    """The α of a density that goes as x^α next to zero; NaN if the law keeps away from there."""
    if law.is_whole or law.edges[0] < 0 or law.zeros.sum() > 1e-3 * law.sizes.sum():
        return np.full(3, np.nan)
    fine = law.merged(96, in_logs=True)
    inside = _is_usable(fine) & (fine.totals.cumsum() <= fine.totals.sum() / 2)
    if inside.sum() < _FEWEST_BINS or fine.middles[inside][-1] < 5 * fine.middles[inside][0]:
        return np.full(3, np.nan)
    # A law that falls faster than any power, as the lognormal does, bends in ln x.
    x = fine.edges[:-1][inside][0] * np.exp([-42.0, -41.0, -40.0])
    bend, *ends = jackknifed(np.diff(_fitted(fine, inside, x, is_supple=True), 2)[:, 0])
    span = np.log(fine.middles[inside][-1] / fine.middles[inside][0])
    if abs(bend) > max(ends[1] - ends[0], _BENT / span):
        return np.full(3, np.nan)
    return jackknifed(np.diff(_fitted(fine, inside, x))[:, 0])


def _is_usable(law: Law) -> Flags:
    is_wide = (law.edges[:-1] > 0) & (law.edges[1:] > 4 * law.edges[:-1])
    return np.asarray((law.totals >= _FEWEST_IN_A_BIN) & ~is_wide)


def _fitted(law: Law, inside: Flags, x: Floats, is_supple: bool = False) -> Floats:
    """ln density at x, for all groups and then without each.

    It is exact for gamma and normal laws, and if supple for the lognormal.
    """
    low, high = law.edges[:-1][inside], law.edges[1:][inside]
    has_logarithm = min(low[0], x[0]) > 0 and high[-1] > 1.5 * low[0]

    def terms(x: Floats) -> Floats:
        u = (x - low[0]) / (high[-1] - low[0])
        others = [np.log(x / high[-1]) ** k if has_logarithm else u ** (k + 2) for k in (1, 2)]
        return np.stack([u**0, u, u**2, *others[: 1 + is_supple]], axis=-1)

    nodes = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
    design = terms(low + nodes[:, None] * (high - low)).mean(axis=0)
    counts = leaving_out(law.counts.sum(axis=0)[:, inside]) + 0.5
    weights = np.sqrt(counts[0])[:, None]
    heights = np.log(counts) - np.log(high - low)
    return np.asarray((terms(x) @ np.linalg.lstsq(weights * design, weights * heights.T)[0]).T)
