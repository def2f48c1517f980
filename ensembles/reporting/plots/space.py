"""Fields, and their distance from uniformity."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ensembles.reporting.plots import canvas
from ensembles.reporting.plots.canvas import drawable, literal, plot

_LEAST_SHARE = 1e-13


@plot
def field(
    dataset: xr.Dataset, ax: Axes, species: str | None = None, time: float | None = None
) -> None:
    """The first kept path: space against time in one dimension, a snapshot in two.

    The snapshot is at the saved time nearest `time`, by default the last.
    """
    canvas.require(dataset, "unevenness")
    one, name = canvas.last_point(dataset, ax), canvas.chosen_species(dataset, species)
    if not one.sizes["kept_path"]:
        raise ValueError("this figure needs a kept path, and keep_paths is 0")
    values = one.trajectory.sel(species=name).isel(kept_path=0)
    if "s2" in values.dims:
        values = values.isel(time=-1) if time is None else values.sel(time=time, method="nearest")
        ax.set(aspect="equal", title=f"t = {float(values['time']):g}")
    across, up = map(str, values.dims)
    heights = drawable(values.values).T
    image = ax.pcolormesh(one[across], one[up], heights, cmap="mako", rasterized=True)
    if not heights.any():
        image.set_clim(0, 1)
    canvas.colour_bar(ax, image, literal(name))
    ax.set(xlabel=across, ylabel=up)


@plot
def unevenness(dataset: xr.Dataset, ax: Axes) -> None:
    """Each species' standard deviation over space, averaged over the paths."""
    canvas.require(dataset, "unevenness")
    one = canvas.last_point(dataset, ax)
    names, values = one["species"].values.tolist(), drawable(one.unevenness.values)
    # Less is rounding, or what is left of a species that is gone.
    values = np.where(values > _LEAST_SHARE * abs(one.state_mean.values[0]), values, 0)
    for name, column, colour in zip(names, values.T, canvas.colours(len(names)), strict=True):
        ax.plot(
            one["time"], np.where(column > 0, column, np.nan), color=colour, label=literal(name)
        )
    ax.set(
        xlabel="time",
        ylabel="distance from uniformity",
        yscale="log" if (values > 0).any() else "linear",
    )
    canvas.side_legend(ax)
