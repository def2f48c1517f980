import io
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread
from scipy.ndimage import binary_dilation

from ensembles.reporting.plots import canvas
from ensembles.reporting.rendering import typeface
from ensembles.reporting.rendering.files import styled
from ensembles.reporting.rendering.margins import arrange
from ensembles.reporting.rendering.ticks import log_label


def plain(ax):
    ax.plot([-3, 40], [0.001, -0.02], label="a line")
    ax.set(xlabel="жертва σ₂", ylabel="two\nlines", title="A title")
    canvas.side_legend(ax, "heading")


def logarithmic(ax):
    ax.loglog([1e-5, 0.1], [2, 7])
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(log_label)
    ax.yaxis.set_minor_formatter(log_label)


def named(ax):
    ax.barh(["first", r"costs \$5"], [1, -2])
    ax.set_xticks([-2, 0], ["euler_maruyama", "milstein"], rotation=25, ha="right")


def coloured(ax):
    canvas.colour_bar(ax, ax.pcolormesh(np.arange(6.0).reshape(2, 3)), "a statistic")
    ax.set(aspect="equal", xticks=[0, 3], yticks=[0, 1, 2])


PANELS = [plain, logarithmic, named, coloured]


def ink(png):
    return imread(io.BytesIO(png))[..., :3].min(axis=2) < 0.7


def live_copy_of(frozen, panels):
    """Matplotlib's own axes, in the whole font, with the same places and ticks."""
    live = canvas.sheet(panels, 2)
    for ax, model in zip(live.axes, frozen.axes, strict=True):
        ax.set_position(model.get_position(original=True))
    for text in live.findobj(lambda artist: hasattr(artist, "set_fontfamily")):
        text.set_fontfamily(typeface.WHOLE)
    return live


def strays(first, second):
    """Pixels of either that are over two pixels from the other's."""
    pairs = ((first, second), (second, first))
    return sum((a & ~binary_dilation(b, iterations=2)).sum() for a, b in pairs)


def png_of(live):
    with styled(canvas._sheet_theme()):
        live.savefig(buffer := io.BytesIO(), format="png")
    return buffer.getvalue()


def test_frozen_axes_look_as_matplotlibs_own():
    picture = ink(canvas.rendered(frozen := canvas.sheet(PANELS, 2), "png"))
    live = live_copy_of(frozen, PANELS)
    assert strays(picture, ink(png_of(live))) == 0
    live.axes[0].set_yticks([0])
    assert strays(picture, ink(png_of(live))) > 100


@pytest.mark.parametrize("panels", [PANELS, PANELS[:1], PANELS[::-1] * 2])
def test_no_panel_leaves_the_figure_or_touches_another(panels):
    with styled(canvas._sheet_theme()):
        arrange(frozen := canvas.sheet(panels, 2))
        live = live_copy_of(frozen, panels)
        boxes = [ax.get_tightbbox(FigureCanvasAgg(live).get_renderer()) for ax in live.axes]
    assert all(live.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_crowded_numbers_are_thinned_to_the_rounder_and_a_long_label_is_broken():
    def panel(ax):
        ax.set(xticks=np.arange(70, 111, 5) / 1000, xlim=(0.07, 0.11), ylabel="very " * 12 + "long")

    canvas.rendered(figure := canvas.sheet([panel] * 3), "png")
    [numbers, _] = (own._words for own in figure.axes[0].get_children() if hasattr(own, "_words"))
    assert numbers == ["0.070", "0.080", "0.090", "0.100", "0.110"]
    assert figure.axes[0].get_ylabel().count("\n") == 1


def test_a_common_factor_joins_the_label():
    figure = canvas.sheet([lambda ax: (ax.plot([1e7, 3e7], [1e-9, 0]), ax.set_ylabel("prey"))])
    canvas.rendered(figure, "png")
    assert sorted(text.get_text() for text in figure.axes[0].texts) == ["(×10⁷)", "prey (×10⁻⁹)"]


def test_the_whole_font_serves_where_nothing_can_be_cached(tmp_path, monkeypatch):
    monkeypatch.setattr(typeface.mpl, "get_cachedir", lambda: tmp_path / "missing")
    assert typeface.families.__wrapped__() == [typeface.WHOLE]


def test_a_letter_that_dejavu_lacks_gets_another_font_or_is_named():
    assert typeface.fonts_for("жертва σ") == ([], "")
    # Matplotlib's own STIX has the script g, and no font has a noncharacter.
    [font], lacking = typeface.fonts_for("\u210a\ufdd0")
    assert font != typeface.WHOLE
    assert lacking == "\ufdd0"
