"""Means with control variates, and jackknife intervals (Lavenberg, Moeller and Welch 1982).

A control is a series whose true mean is zero. What the others owe to its straying from zero is
found by regression, and taken off. That removes noise, and to first order a transient too.
"""

from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Flags, Floats

_RIDGE = 1e-13


@dataclass(frozen=True)
class Regression:
    """`slopes[run, control, series]`, and the pseudo-values by (run, replicate, series).

    The mean of the pseudo-values is the estimate, and they serve as independent values for its
    interval. They are NaN for a replicate that is not used.
    """

    slopes: Floats
    pseudo_values: Floats

    def adjusted(self, series: Floats) -> Floats:
        """Any series of the same runs, less the controls' part."""
        return series - series @ self.slopes[:, None]


def regress(series: Floats, is_control: Flags, is_used: Flags) -> Regression:
    """`series[run, replicate, stretch, k]` are averages; each run uses two replicates or more."""
    stretches, width = series.shape[2:]
    weights = is_used[:, :, None, None]
    series, count = np.where(weights, series, 0), is_used.sum(axis=1)[:, None, None]
    mean = series.sum(axis=(1, 2))[:, None] / (count * stretches)
    centred = np.where(weights, series - mean[:, None], 0)
    sd = np.sqrt((centred**2).sum(axis=(1, 2))[:, None] / (count * stretches))
    # A control that does not vary beyond rounding says nothing.
    varies = is_control[:, None] & (sd > 1e-12 * abs(mean)) & (sd > 1e-250)
    scale = np.divide(1, sd, out=np.zeros_like(sd), where=varies)
    sums, products = centred.sum(axis=2), (centred * scale[:, None]).mT @ centred

    def fit(sums: Floats, products: Floats, size: Floats) -> tuple[Floats, Floats]:
        shift = sums / size
        about_mean = products - (sums * scale)[..., None] * shift[..., None, :]
        gram = about_mean * scale[:, None] + _RIDGE * size[..., None] * np.eye(width)
        slopes = scale[..., None] * np.linalg.solve(gram, about_mean)
        means = mean + shift
        return means - (means[..., None, :] @ slopes)[..., 0, :], slopes

    all_sums, all_products = sums.sum(axis=1, keepdims=True), products.sum(axis=1, keepdims=True)
    whole, slopes = fit(all_sums, all_products, 1.0 * count * stretches)
    left_out, _ = fit(all_sums - sums, all_products - products, (count - 1.0) * stretches)
    pseudo_values = whole + (count - 1) * (whole - left_out)
    return Regression(slopes[:, 0], np.where(is_used[..., None], pseudo_values, np.nan))
