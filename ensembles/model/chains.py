"""The stationary law of a Markov chain."""

import numpy as np

from ensembles.arrays import Flags, Floats


def reaches(rates: Floats) -> Flags:
    """For rates by (…, from, to): where a chain can get to, in any number of switches."""
    count = rates.shape[-1]
    return np.asarray(np.linalg.matrix_power((rates > 0) | np.eye(count, dtype=bool), count))


def stationary_shares(rates: Floats) -> Floats:
    """By (point, regime), from rates by (point, from, to); NaN where there are several laws.

    By the elimination of Grassmann, Taksar and Heyman (1985), which subtracts nothing.
    """
    is_recurrent = np.asarray(reaches(rates).all(axis=1))
    # A regime that all others lead to comes first, so that each of the rest has a way out.
    order = np.argsort(~is_recurrent, axis=1, kind="stable")
    points, count = np.arange(len(rates))[:, None], rates.shape[-1]
    left, shares = (
        rates[points[..., None], order[:, :, None], order[:, None, :]],
        np.ones(order.shape),
    )
    with np.errstate(all="ignore"):
        for k in range(count - 1, 0, -1):
            left[:, :k, k] /= left[:, k, :k].sum(axis=1, keepdims=True)
            left[:, :k, :k] += left[:, :k, k, None] * left[:, None, k, :k]
        for k in range(1, count):
            shares[:, k] = (shares[:, :k] * left[:, :k, k]).sum(axis=1)
        shares[points, order] = shares / shares.sum(axis=1, keepdims=True)
    return np.where(is_recurrent.any(axis=1, keepdims=True), shares, np.nan)
