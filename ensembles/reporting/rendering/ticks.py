"""Turn a finished axis into plain marks and words.

A live axis works out its ticks and measures them several times whenever it is drawn.
"""

import math
import textwrap

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, Tick
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Text
from matplotlib.ticker import Formatter
from matplotlib.transforms import Bbox, ScaledTranslation

from ensembles.arrays import Floats

_RAISED = str.maketrans("-−0123456789", "⁻⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Of DejaVu Sans, as shares of its size: how far letters reach above and below their line.
_ASCENT, _DESCENT = 0.76, 0.24


def log_label(value: float, _: object) -> str:
    exponent = round(math.log10(value)) if 0 < value < math.inf else 0
    is_long = abs(exponent) > 3 and math.isclose(value, 10.0**exponent)
    return _power_of_ten(exponent) if is_long else f"{value:g}"


def _power_of_ten(exponent: int | str) -> str:
    """In plain text, which is far quicker to lay out than Matplotlib's mathematics."""
    return "10" + str(exponent).translate(_RAISED)


def name_the_factor(axis: Axis) -> None:
    """In the label, once the ticks' numbers have been written."""
    axis.offsetText.set_visible(False)
    if factor := axis.get_major_formatter().get_offset():
        power = _power_of_ten(factor.removeprefix("1e"))
        axis.label.set_text(f"{axis.label.get_text()} (×{power})".strip())


def freeze(ax: Axes, axis: Axis, renderer: RendererBase) -> list[Bbox]:
    """For an axis at the bottom or the left. Gives the room that its ticks and its label take."""
    formatter, is_x = axis.get_major_formatter(), axis is ax.xaxis
    boxes = _ticks(ax, axis, axis.get_majorticklocs(), formatter, axis.majorTicks[0], renderer)
    if len(minor := axis.get_minorticklocs()):
        boxes += _ticks(ax, axis, minor, axis.get_minor_formatter(), axis.minorTicks[0], renderer)
    axis.set_visible(False)
    label = axis.label
    name_the_factor(axis)
    if not label.get_text():
        return boxes
    is_too_long = not is_x and label.get_window_extent(renderer).height > ax.bbox.height
    if is_too_long and "\n" not in (text := label.get_text()):
        label.set_text(textwrap.fill(text, 2 * len(text) // 3, break_long_words=False))
    whole = Bbox.union([ax.bbox, *boxes])
    gap = (whole.y0 - ax.bbox.y0 if is_x else whole.x0 - ax.bbox.x0) / ax.figure.dpi
    gap -= axis.labelpad / 72
    shift = ScaledTranslation(gap * (not is_x), gap * is_x, ax.figure.dpi_scale_trans)
    label.set(position=(0.5, 0) if is_x else (0, 0.5), transform=ax.transAxes + shift)
    ax.add_artist(label).set_clip_on(False)
    return [*boxes, label.get_window_extent(renderer)]


def _ticks(
    ax: Axes, axis: Axis, places: Floats, formatter: Formatter, model: Tick, renderer: RendererBase
) -> list[Bbox]:
    places, scale = np.asarray(places, dtype=float), axis.get_transform()
    words = formatter.format_ticks(list(places))
    low, high = np.sort(scale.transform(np.array(axis.get_view_interval())))
    shown = abs(scale.transform(places) - (low + high) / 2) <= (0.5 + 1e-10) * (high - low)
    points = np.column_stack([places, np.zeros(len(places))])[:, :: 1 if axis is ax.xaxis else -1]
    model.tick1line.set_data(points[shown].T)
    ax.add_artist(model.tick1line).set_clip_on(False)
    named = [k for k in np.flatnonzero(shown) if words[k]]
    if model.label1.get_rotation() or any(set(words[k]) & set("$\n") for k in named):
        texts = [Text(points[k, 0], points[k, 1], words[k]) for k in named]
        for text in texts:
            text.update_from(model.label1)
            ax.add_artist(text).set_clip_on(False)
        return [text.get_window_extent(renderer) for text in texts]
    if not named:
        return []
    labels = _Labels(points[named], [words[k] for k in named], model.label1, axis is ax.xaxis)
    ax.add_artist(labels)
    return [labels.measure(renderer)]


class _Labels(Artist):
    """The level, one-line labels of an axis. As Texts they would be half of a figure's time."""

    zorder = Text.zorder

    def __init__(self, points: Floats, words: list[str], model: Text, is_x: bool) -> None:
        super().__init__()
        self._points, self._words, self._is_x = points, words, is_x
        self._font, self._colour = model.get_fontproperties(), model.get_color()
        self.set_transform(model.get_transform())

    def measure(self, renderer: RendererBase) -> Bbox:
        """Comes before any drawing."""
        measured = (
            renderer.get_text_width_height_descent(w, self._font, False) for w in self._words
        )
        widths, pixels = np.array([own[0] for own in measured]), self.get_figure().dpi / 72  # type: ignore[union-attr]
        size = self._font.get_size_in_points() * pixels
        gaps = abs(np.diff(self.get_transform().transform(self._points)[:, 0]))
        if self._is_x and (gaps < (widths[1:] + widths[:-1] + size) / 2).any():
            # Every other one will do. The rounder numbers stay.
            first = min(
                (0, 1), key=lambda k: np.mean([len(w.rstrip("0.")) for w in self._words[k::2]])
            )
            self._points, self._words = self._points[first::2], self._words[first::2]
            widths = widths[first::2]
        drop = np.full_like(widths, -size * _ASCENT / (1 if self._is_x else 2))
        # From each tick to the start of its label, in points.
        self._offsets = np.column_stack([-widths / (2 if self._is_x else 1), drop]) / pixels
        x, y = self._starts(renderer).T
        return Bbox(
            [[x.min(), y.min() - size * _DESCENT], [max(x + widths), y.max() + size * _ASCENT]]
        )

    def _starts(self, renderer: RendererBase) -> Floats:
        ticks: Floats = self.get_transform().transform(self._points)
        return np.asarray(ticks + np.asarray(renderer.points_to_pixels(self._offsets)))

    def draw(self, renderer: RendererBase) -> None:
        context, height = renderer.new_gc(), renderer.get_canvas_width_height()[1]
        context.set_foreground(self._colour)
        for (x, y), word in zip(self._starts(renderer).tolist(), self._words, strict=True):
            renderer.draw_text(
                context, x, height - y if renderer.flipy() else y, word, self._font, 0
            )
        context.restore()
