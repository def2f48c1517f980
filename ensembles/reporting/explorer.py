"""The data behind the page's sliders: each point's paths, bands, density, risk and verdicts."""

import base64
import math
from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment.sweep import word
from ensembles.reporting.numbers import with_interval
from ensembles.reporting.plots.canvas import drawable, range_of
from ensembles.reporting.points import evenly
from ensembles.statistics.view import View

# Points times subjects. Each takes under 3 kB, which bounds the page.
_MOST_PANELS = 600
_MOST_SUBJECTS, _PATHS, _BINS = 6, 5, 40
# Fewer panels get more times each, without which a fast cycle would seem to beat.
_FEWEST_TIMES, _MOST_TIMES = 101, 751
# A curve has a byte for each time: a height from 1 to 253, beyond the axis, or missing.
_TOP, _MISSING = 254, 255
_NUMBERS = {
    "mean at the end": "final_mean",
    "time average": "time_average",
    "risk of extinction": "extinction_probability",
    "median time to it": "median_extinction_time",
    "invasion rate": "invasion_rate",
}


def explorer_data(view: View, printed: Callable[[str], str]) -> dict[str, Any] | None:
    """None without a sweep. Of a large one, an evenly spread grid."""
    sweep = view.sweep
    if sweep.size == 1 or "paths" not in view:
        return None
    own = [name for name in view.variables if name not in view.spec.environment]
    subjects = [*dict.fromkeys([*view.in_any, *own])][:_MOST_SUBJECTS]
    counts = list(sweep.shape)
    while math.prod(counts) * len(subjects) > _MOST_PANELS:
        counts[counts.index(max(counts))] -= 1 + max(counts) // 20
    picks = [
        evenly(np.arange(len(v)) if isinstance(v[0], str) else np.argsort(v), count)
        for v, count in zip(sweep.axes.values(), counts, strict=True)
    ]
    points = [int(np.ravel_multi_index(place, sweep.shape)) for place in product(*picks)]
    most = min(_MOST_TIMES, _FEWEST_TIMES * _MOST_PANELS // (len(points) * len(subjects)))
    times = evenly(np.arange(view.dataset.sizes["time"]), most)
    grid = _Grid(view, picks, times, subjects)
    return {
        "axes": [
            {"name": printed(name), "values": [word(values[i]) for i in pick]}
            for (name, values), pick in zip(sweep.axes.items(), picks, strict=True)
        ],
        "times": [float(f"{t:.5g}") for t in view.dataset["time"].values[times]],
        "subjects": list(map(printed, subjects)),
        "points": [grid.at(row, point) for row, point in enumerate(points)],
        "left_out": (
            f" {len(points):,} of the {sweep.size:,} points are here." * (len(points) < sweep.size)
            + f" The first {len(subjects)} variables are shown." * (not set(own) <= set(subjects))
        ),
    }


class _Grid:
    """Reads each variable once, for all the points that are shown."""

    def __init__(self, view: View, picks: list[Any], times: Any, subjects: list[str]) -> None:
        self._view, self._subjects = view, subjects
        self._variables = [name for name in subjects if name in view.variables]
        chosen = dict(zip(view.sweep.names, picks, strict=True)) | {"time": times}
        chosen |= {"species": [view.variables.index(n) for n in self._variables]}
        part = View(view.dataset.isel(chosen | {"kept_path": slice(_PATHS)}))
        names = ["state_mean", "state_quantile", "survival", "observed_survival"]
        names += ["stationary_density", "density_low", "density_high"] * view.moves_at_random
        names += ["persistence_verdict", "stability_verdict", "stationarity"]
        # A field's mean over space would mean reading all of it.
        names += ["trajectory"] * (not view.spec.space and view.spec.run.kept > 0)
        self._arrays = {n: part.by_point(n) for n in names if view.stored(n) in view.dataset}

    def at(self, row: int, point: int) -> dict[str, Any]:
        own, view = {name: values[row] for name, values in self._arrays.items()}, self._view
        verdict, rate = own.get("stability_verdict", ""), view.estimate("ms_rate_exact")[point]
        facts = {
            "The equilibrium is locally": verdict,
            "Its mean-square rate is": with_interval(rate),
        }
        if not view.moves_at_random:
            facts = {"The equilibrium is locally": verdict.removeprefix("mean-square ")}
        if (failed := view.estimate("failed_fraction")[point])[0] > 0:
            opening = "The curves leave out a path once it fails. The share that did is"
            facts[opening] = with_interval(failed)
        return {
            "facts": " ".join(f"{opening} {text}." for opening, text in facts.items() if text),
            "subjects": [self._subject(own, point, name) for name in self._subjects],
        }

    def _subject(self, own: dict[str, Any], point: int, name: str) -> dict[str, Any]:
        view, i = self._view, self._variables.index(name) if name in self._variables else None
        numbers = {t: with_interval(view.estimate(s, name)[point]) for t, s in _NUMBERS.items()}
        panel: dict[str, Any] = {}
        if i is not None:
            numbers["in the long run"] = (
                own["persistence_verdict"][i] if "persistence_verdict" in own else ""
            )
            panel = _over_time(own, i, bool(view.is_sample[point]))
            if "stationary_density" in own and own["stationarity"][i]:
                panel |= _density(own, i, panel["axis"])
        if name in view.watched:
            survival = (
                own["observed_survival"][:, view.observables.index(name)]
                if i is None
                else own["survival"][:, i]
            )
            top = float(np.fmax.reduce(1 - survival, initial=0))
            top = next((step for step in (0.001, 0.01, 0.1) if 0 < top <= step), 1)
            panel |= {"risk": _packed((1 - survival) / top), "risk_top": top}
        return panel | {"numbers": [[title, text] for title, text in numbers.items() if text]}


def _over_time(own: dict[str, Any], i: int, is_sample: bool) -> dict[str, Any]:
    mean = drawable(own["state_mean"][:, i])
    bands = drawable(own["state_quantile"][:, i].T) if "state_quantile" in own else mean[None][:0]
    paths = drawable(own["trajectory"][..., i]) if "trajectory" in own else bands[:0]
    axis = range_of(mean, bands[[1, -2]] if len(bands) else paths)
    # The 90% band, the 50% band, and the paths.
    curves = {"mean": [mean], "bands": bands[[1, -2, 2, -3]] if len(bands) else [], "paths": paths}
    shown = {
        k: [_packed(_heights(c, axis)) for c in v]
        for k, v in curves.items()
        if is_sample or k == "mean"
    }
    return shown | {"axis": axis}


def _density(own: dict[str, Any], i: int, axis: tuple[float, float, bool]) -> dict[str, str]:
    """Along the paths' own axis."""
    heights, low, high = (own[n][i] for n in ("stationary_density", "density_low", "density_high"))
    masses = drawable(heights * (high - low))
    if not (known := np.isfinite(masses)).any():
        return {}
    ends = _heights(np.column_stack([low, high])[known].ravel(), axis)
    below = np.column_stack([masses[known].cumsum() - masses[known], masses[known].cumsum()])
    shares = np.diff(np.interp(np.linspace(0, 1, _BINS + 1), ends.clip(-9, 9), below.ravel()))
    return {"density": _packed(shares / shares.max())} if shares.max() > 0 else {}


def _heights(values: Floats, axis: tuple[float, float, bool]) -> Floats:
    low, high, in_logs = axis
    with np.errstate(all="ignore"):
        if in_logs:
            return np.asarray(np.log(np.maximum(values, 0) / low) / np.log(high / low))
        return (values - low) / (high - low)


def _packed(heights: Floats) -> str:
    levels = np.where(np.isnan(heights), _MISSING, np.round(1 + heights * (_TOP - 2)).clip(0, _TOP))
    return base64.b64encode(levels.astype(np.uint8).tobytes()).decode()
