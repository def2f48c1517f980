"""Give each panel of a grid the room that its words need, measuring them once."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import Bbox

from ensembles.arrays import Floats
from ensembles.reporting.rendering.ticks import freeze, name_the_factor

# In inches, as (left, bottom, right, top). The usual margins decide how many ticks there are.
_USUAL, _PAD = np.array([0.55, 0.45, 0.05, 0.15]), np.array([0.09, 0.06, 0.05, 0.06])
_LEAST_SHARE = 0.25


def arrange(figure: Figure) -> None:
    """The figure's axes must be cells of one grid. Their limits cannot change afterwards."""
    renderer = FigureCanvasAgg(figure).get_renderer()  # type: ignore[no-untyped-call]

    def beside(ax: Axes) -> list[Bbox]:
        """The legend and the colour bar."""
        others = [ax.get_legend(), *ax.child_axes]
        return [box for own in others if own and (box := own.get_tightbbox(renderer))]

    def words(ax: Axes) -> list[Bbox]:
        for bar in ax.child_axes:
            # Or it could get other, wider numbers once the panel has its last size.
            bar.yaxis.set_major_locator(FixedLocator(list(bar.get_yticks())))
            bar.get_yticklabels()
            name_the_factor(bar.yaxis)
        axes = (ax.xaxis, ax.yaxis) if ax.axison else ()
        boxes = [box for axis in axes for box in freeze(ax, axis, renderer)]
        return boxes + [ax.title.get_window_extent(renderer)] * bool(ax.get_title())

    _place(figure, [np.maximum(_USUAL, _overhang(ax, beside(ax))) for ax in figure.axes])
    _place(figure, [_overhang(ax, [*words(ax), *beside(ax)]) for ax in figure.axes])


def _overhang(ax: Axes, boxes: list[Bbox]) -> Floats:
    whole = Bbox.union([ax.bbox, *boxes])
    return np.asarray(abs(np.subtract(whole.extents, ax.bbox.extents)) / ax.figure.dpi)


def _place(figure: Figure, overhangs: list[Floats]) -> None:
    """All panels get one size. A row or a column shares the margins of its neediest panel."""
    cells = [spec.get_geometry() for ax in figure.axes if (spec := ax.get_subplotspec())]
    rows, columns = cells[0][:2]
    margins = np.zeros((rows, columns, 4))
    for (_, _, number, _), overhang in zip(cells, overhangs, strict=True):
        margins[divmod(number, columns)] = overhang + _PAD
    width, height = figure.get_size_inches()
    lefts, wide = _shared(width, margins[..., 0].max(axis=0), margins[..., 2].max(axis=0))
    tops, high = _shared(height, margins[..., 3].max(axis=1), margins[..., 1].max(axis=1))
    for ax, (_, _, number, _) in zip(figure.axes, cells, strict=True):
        row, column = divmod(number, columns)
        ax.set_position((lefts[column], 1 - tops[row] - high, wide, high))
        ax.apply_aspect()


def _shared(length: float, before: Floats, after: Floats) -> tuple[Floats, float]:
    """Where each panel starts, and their size, as shares of the length."""
    squeeze = min(1, (1 - _LEAST_SHARE) * length / (before.sum() + after.sum()))
    before, after = before * squeeze / length, after * squeeze / length
    size = float(1 - before.sum() - after.sum()) / len(before)
    return np.cumsum(before + size + after) - size - after, size
