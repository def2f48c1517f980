"""What a reader must be told before trusting the numbers."""

from collections.abc import Iterator

import numpy as np

from ensembles.arrays import Floats
from ensembles.statistics.intervals import chance_margin, half_width
from ensembles.statistics.step_bias import CHECKED, excess
from ensembles.statistics.verdicts import DIES_OUT, PERSISTS
from ensembles.statistics.view import View

_FEW_PATHS = 100


def cautions(view: View) -> list[str]:
    """Warnings in plain sentences, the gravest first."""
    checks = (
        _partial,
        _failed,
        _scheme_stability,
        _step,
        _zero_hits,
        _unsettled,
        _horizons,
        _few_paths,
    )
    return [sentence for check in checks for sentence in check(view)]


def _values(view: View, statistic: str, subject: str = "") -> Floats:
    return view.estimate(statistic, subject)[:, 0]


def _partial(view: View) -> Iterator[str]:
    if not view.dataset.attrs["complete"]:
        done, wanted = np.nansum(_values(view, "paths")), view.spec.run.paths * view.sweep.size
        yield (
            f"This run is partial: {done:,.0f} of {wanted:,} paths are done, and the statistics "
            "rest on those alone. Run the same command again to finish it."
        )


def _failed(view: View) -> Iterator[str]:
    share = np.nan_to_num(_values(view, "failed_fraction"))
    if share.any():
        worst = int(share.argmax())
        or_stalled = ", or by stalling the solver" * (
            view.by_point("scheme_used")[worst] == "adaptive"
        )
        yield (
            f"{share[worst] * _values(view, 'paths')[worst]:,.0f} paths ({percent(share[worst])}) "
            f"failed by becoming infinite or NaN{or_stalled}{view.how_many(share > 0, worst)}. "
            "Means leave "
            "them out and are biased by that; the intervals of probabilities allow for them."
        )


def _scheme_stability(view: View) -> Iterator[str]:
    true, scheme = _values(view, "ms_rate_exact"), _values(view, "ms_rate_scheme")
    wrong, used = (true * scheme < 0) & (abs(true) > 1e-10), view.by_point("scheme_used")
    for name in dict.fromkeys(used[wrong]):
        flagged = wrong & (used == name)
        worst = int(np.where(flagged, abs(true - scheme), -1).argmax())
        limit = _values(view, "ms_step_limit")[worst]
        yield (
            f"The scheme {name} and the equation disagree on mean-square stability"
            f"{view.how_many(flagged, worst)}: the true rate is {true[worst]:+.4g} and the "
            f"scheme's {scheme[worst]:+.4g}. Use "
            + (f"dt below {limit:.4g}." if np.isfinite(limit) else "a smaller dt.")
        )


def _step(view: View) -> Iterator[str]:
    suggested = _values(view, "suggested_dt")
    if (flagged := np.isfinite(suggested)).any():
        ratios = excess(view)
        worst = int(np.lexsort((-ratios.max(axis=(1, 2)), suggested))[0])
        i, subject = np.unravel_index(ratios[worst].argmax(), ratios.shape[1:])
        if ratios[worst].max() > 1:
            bias, error = view[f"{CHECKED[i]}_bias"], half_width(view[CHECKED[i]])
            evidence = (
                f"{CHECKED[i]} of {view.subjects[subject]} has a bias of about "
                f"{bias[worst, subject, 0]:+.2g}, against a Monte Carlo error of "
                f"±{error[worst, subject]:.2g}"
            )
        else:
            share = _values(view, "step_disagreement")[worst]
            evidence = f"{percent(share)} of the paths checked come out differently at dt/2"
        yield (
            f"The step is too large{view.how_many(flagged, worst)}: {evidence}. "
            f"Try dt = {suggested[worst]:.6g}."
        )


def _zero_hits(view: View) -> Iterator[str]:
    if "zero_hit_fraction" not in view or view.spec.run.at_zero == "allow":
        return
    shares = np.nan_to_num(view["zero_hit_fraction"][..., 0])
    # It matters once it touches as many paths as chance moves a statistic by.
    frequent = shares > np.minimum(0.01, _values(view, "paths") ** -0.5)[:, None]
    if frequent.any():
        worst, subject = np.unravel_index(shares.argmax(), shares.shape)
        start = view.spec.initial[view.subjects[subject]]
        is_normal = isinstance(start, dict) and "normal" in start
        yield (
            f"{view.subjects[subject]} went below zero and was clipped to zero in "
            f"{percent(shares.max())} of paths{view.how_many(frequent.any(axis=1), int(worst))}. "
            "That is frequent enough to bias the results, unless the model itself reaches zero: "
            "they depend on at_zero and may depend on dt."
            + " Starts drawn below zero count too, as extinct; a lognormal start has none."
            * is_normal
        )


def _unsettled(view: View) -> Iterator[str]:
    if "time_average_trend" not in view or "time_average" not in view:
        return
    trend, average = view["time_average_trend"], view["time_average"]
    size = abs(trend[..., 0])
    moving = (size > chance_margin(trend)) & (size > 0.01 * abs(average[..., 0]))
    # A species under its threshold has settled as far as anyone cares.
    levels = [view.spec.persistence.threshold_of(name) for name in view.subjects]
    moving &= abs(average[..., 0]) > levels
    if moving.any():
        with np.errstate(all="ignore"):
            relative = np.where(moving, size / abs(average[..., 0]), 0)
        worst, subject = np.unravel_index(relative.argmax(), size.shape)
        yield (
            f"The run has not settled{view.how_many(moving.any(axis=1), int(worst))}: the average "
            f"of {view.subjects[subject]} changes by {trend[worst, subject, 0]:+.3g} between the "
            "halves of the window, so time averages are not long-run values. For those, raise "
            "burn_in and t_end."
        )


def _horizons(view: View) -> Iterator[str]:
    if "persistence_verdict" not in view.dataset or "extinction_probability" not in view:
        return
    verdicts = view.by_point("persistence_verdict")
    risk = view["extinction_probability"][:, 1 : 1 + len(view.species), 0]
    for clash, words in [
        (
            (verdicts == DIES_OUT) & (risk == 0),
            "cannot recover once rare, yet no path reached its threshold by t_end",
        ),
        (
            (verdicts == PERSISTS) & (risk > 0.5),
            "recovers when rare, yet most paths reached its threshold by t_end",
        ),
    ]:
        if clash.any():
            point, species = np.argwhere(clash)[0]
            yield (
                f"The long run and this run tell different stories{view.sweep.where(int(point))}: "
                f"{view.species[species]} {words}. The verdict is a limit for unbounded time and "
                "no threshold."
            )


def _few_paths(view: View) -> Iterator[str]:
    if view.is_sample.any() and view.spec.run.paths < _FEW_PATHS:
        yield (
            f"With paths = {view.spec.run.paths}, intervals are rough and rare events go unseen."
        )


def percent(share: float) -> str:
    """A share that never rounds to 0% or 100% unless it is."""
    text = f"{100 * share:.3g}"
    return ">99.9%" if text == "100" and share < 1 else f"{text}%"
