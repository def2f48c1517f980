"""Weigh the diffusion's distance from whole individuals against the Monte Carlo errors."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from ensembles.arrays import Flags, Floats
from ensembles.statistics.intervals import Z, half_width
from ensembles.statistics.view import View

COMPARED = ("final_mean", "extinction_probability")
# The chance of a warning where the diffusion is right, over all that is compared.
_FALSE_ALARMS = 0.005
# As a share of a species' size, and as a probability.
_NEGLIGIBLE = 1e-3


def _excess(view: View) -> Floats:
    """Bias over allowed error by (point, statistic in COMPARED, subject); 0 within chance."""
    ratios = np.zeros((view.sweep.size, len(COMPARED), len(view.subjects)))
    biases = {
        n: view[f"{n}_approximation_bias"] for n in COMPARED if f"{n}_approximation_bias" in view
    }
    count = sum(np.isfinite(bias[..., 0]).sum() for bias in biases.values())
    for name in biases.keys() & view.keys():
        bias, size = biases[name], np.ones(1)
        if name == "final_mean":
            size = np.fmax(abs(view[name][..., 0]), abs(view["time_average"][..., 0]))
        allowed = np.fmax(half_width(view[name]), _NEGLIGIBLE * size) + 1e-300
        is_real = abs(bias[..., 0]) > -ndtri(_FALSE_ALARMS / 2 / count) / Z * half_width(bias)
        with np.errstate(over="ignore"):
            ratios[:, COMPARED.index(name)] = np.where(is_real, abs(bias[..., 0]) / allowed, 0)
    # Where an observable decides, the species' own default thresholds are a side matter.
    ratios[:, 1, ~np.isin(view.subjects, view.in_any)] = 0
    return ratios


def is_misleading(view: View) -> Flags:
    """By point."""
    return np.asarray(_excess(view).max(axis=(1, 2)) > 1)


def is_beyond_the_step(view: View) -> Flags:
    """By point: whether some bias is there that a smaller step would not even halve."""
    is_beyond = _excess(view) > 1
    for k, name in enumerate(COMPARED):
        if is_beyond[:, k].any() and f"{name}_bias" in view:
            with np.errstate(all="ignore"):
                share = view[f"{name}_bias"][..., 0] / view[f"{name}_approximation_bias"][..., 0]
            is_beyond[:, k] &= ~(share > 0.5)
    return np.asarray(is_beyond.any(axis=(1, 2)))


def misleading_diffusion(view: View) -> Iterator[str]:
    if not (flagged := is_misleading(view)).any():
        return
    ratios = _excess(view)
    worst = int(ratios.max(axis=(1, 2)).argmax())
    gaps = [
        _gap(view, worst, name, int(own.argmax()))
        for name, own in zip(COMPARED, ratios[worst], strict=True)
        if own.max() > 1
    ]
    is_exact = np.isfinite(view.estimate("exact_check_paths")[flagged, 0]).all()
    alone = ", in a run with demographic noise alone" * ("noise" in view.sweep.names)
    yield (
        f"The diffusion misrepresents these events{view.how_many(flagged, worst)}: with whole "
        f"individuals, {', and '.join(gaps)}. "
        f'Use scheme = "{"gillespie" if is_exact else "tau_leap"}"{alone}.'
    )


def _gap(view: View, point: int, name: str, subject: int) -> str:
    own, bias = (view[n][point, subject] for n in (name, f"{name}_approximation_bias"))
    what = "final mean" if name == "final_mean" else "risk"
    return (
        f"the {what} of {view.subjects[subject]} is {'lower' if bias[0] > 0 else 'higher'} than "
        f"the diffusion's {_short(own[0])}, by {_short(abs(bias[0]))} ± "
        f"{_short(float(half_width(bias)), 2)}"
    )


def _short(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"
