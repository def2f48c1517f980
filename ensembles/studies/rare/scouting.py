"""What ordinary paths show: how fast the model forgets, and what foretells a fall."""

import math
from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Floats
from ensembles.studies.rare.quarry import Quarry

_PATHS, _MOST_AXES = 768, 4
# Correlations: left after about half a relaxation time, and when the start is as good as forgotten.
_FADED, _FORGOTTEN = 0.6, 0.42
_FEWEST_STAGES, _MOST_STAGES, _STAGES_A_RELAXATION = 256, 40_000, 16
# Of the error of a forecast: the least that another direction must explain.
_TELLING = 0.1


@dataclass(frozen=True)
class Scouting:
    """Times are in steps. The matrices act on features."""

    # Between one splitting and the next.
    stage: int
    # Until everything is forgotten; None if that takes longer than the run.
    memory: int | None
    # How long ordinary paths had been going when they were looked at.
    lead: int
    # The height, the directions that foretell it best, and those in which paths vary most.
    axes: Floats
    # The height, and forecasts of it.
    forecasts: Floats


def scout(quarry: Quarry) -> Scouting:
    state, steps = quarry.begin(_PATHS), quarry.setup.clock.steps
    for until in np.unique(np.ceil(steps / 4 * 0.7 ** np.arange(24)).astype(int)).tolist():
        state = quarry.advance(state, until)
        if np.isfinite(quarry.losses(state)[1]).mean() > 0.2:
            break
    lead, first = state.step, quarry.features(state)
    scales = np.where((spread := _centred(first).std(axis=1)) > 0, spread, 1)
    now, relaxation, memory = _centred(first) / scales[:, None], None, None
    forecasts: list[Floats] = []
    lags = np.unique(np.ceil((steps - lead) * 0.75 ** np.arange(48)).astype(int))
    for lag in lags[lags > 0].tolist():
        state = quarry.advance(state, lead + lag)
        # What is lost stays so, and would pass for a long memory.
        is_alive = np.isnan(quarry.losses(state)[1]) & ~state.failed
        if is_alive.sum() < _PATHS / 8:
            memory = lead + lag
            break
        now = _centred(first[:, is_alive]) / scales[:, None]
        later = _centred(quarry.features(state)[:, is_alive])
        slopes = np.linalg.lstsq(now.T, later.T, rcond=1e-6)[0].T
        spread, error = later.std(axis=1), (later - slopes @ now).std(axis=1)
        if spread[0] > 0 and now[0].any():
            if relaxation is None and np.corrcoef(now[0], later[0])[0, 1] < _FADED:
                relaxation = 2 * lag
            if error[0] > 0.3 * spread[0] and len(now) > 1:
                forecasts.append(slopes[0] / error[0])
        if now.any() and (error**2 >= (1 - _FORGOTTEN**2) * spread**2).all():
            memory = lag
            break
    stage = min((relaxation or steps) / _STAGES_A_RELAXATION, steps / _FEWEST_STAGES)
    height = np.eye(1, len(now))
    picked = [own / scales for own in forecasts[:: max(1, len(forecasts) // 3)]]
    return Scouting(
        max(math.floor(stage), math.ceil(steps / _MOST_STAGES)),
        memory,
        lead,
        np.vstack([height, *(own / scales for own in _axes(forecasts, now))]),
        np.vstack([height, *picked]),
    )


def _centred(features: Floats) -> Floats:
    """Outliers are drawn in, so that a few lost paths do not decide a regression."""
    inner = np.clip(features, *np.quantile(features, [0.004, 0.996], axis=1, keepdims=True))
    return np.where(
        np.ptp(inner, axis=1, keepdims=True) > 0, inner - inner.mean(axis=1, keepdims=True), 0
    )


def _axes(forecasts: list[Floats], now: Floats) -> list[Floats]:
    """Beside the height. What foretells nothing in ordinary paths may yet lead to a crash."""
    units = np.eye(len(now))
    free = [0]
    for k in range(1, len(now)):
        if _unexplained(now[k], now[free]).std() > _TELLING * now[k].std():
            free.append(k)
    if len(free) <= _MOST_AXES:
        return list(units[free[1:]])
    known = np.array([units[0], *_directions(forecasts, now)])
    rest = _unexplained(now, known @ now)
    return [*known[1:], *np.linalg.eigh(np.cov(rest))[1].T[::-1][: _MOST_AXES - len(known)]]


def _unexplained(values: Floats, by: Floats) -> Floats:
    return np.asarray(values - np.linalg.lstsq(by.T, values.T, rcond=1e-6)[0].T @ by)


def _directions(forecasts: list[Floats], now: Floats) -> list[Floats]:
    """The principal parts of the forecasts that the present height does not explain."""
    if not forecasts:
        return []
    beyond = np.array(forecasts)
    beyond[:, 0] -= (beyond @ now * now[0]).mean(axis=1) / now[0].var()
    variances, mixes = np.linalg.eigh(np.atleast_2d(np.cov(beyond @ now)))
    return [mixes[:, -k] @ beyond for k in (1, 2)[: len(variances)] if variances[-k] > _TELLING**2]
