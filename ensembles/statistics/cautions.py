"""What a reader must be told before trusting the numbers."""

from collections.abc import Iterator

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.variables import AtZero
from ensembles.statistics.intervals import chance_margin, half_width
from ensembles.statistics.step_bias import CHECKED, excess
from ensembles.statistics.verdicts import DIES_OUT, PERSISTS
from ensembles.statistics.view import View
from ensembles.store.metadata import MIXED

_FEW_PATHS = 100


def cautions(view: View) -> list[str]:
    """Warnings in plain sentences, the gravest first."""
    checks = (
        _partial,
        _mixed,
        cut_off_noise,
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


def _mixed(view: View) -> Iterator[str]:
    if MIXED in view.dataset.attrs:
        yield view.dataset.attrs[MIXED]


def _frequent(view: View, statistic: str) -> Floats:
    """Shares by (point, subject); 0 where they are less than chance moves a result by."""
    if statistic not in view:
        return np.zeros((view.sweep.size, len(view.subjects)))
    shares = np.nan_to_num(view[statistic][..., 0])
    return np.where(shares > np.minimum(0.01, _values(view, "paths") ** -0.5)[:, None], shares, 0)


def _cut_off_shares(view: View) -> Floats:
    shares = _frequent(view, "noise_cutoff_fraction")
    if shares.any() and view.spec.events:
        # What events count are individuals, whatever their diffusion does at zero.
        kinds = view.sweep.column("noise") if "noise" in view.sweep.names else view.spec.noise.kind
        shares[np.broadcast_to(np.asarray(kinds) == "demographic", len(shares))] = 0
    return shares


def cut_off_noise(view: View, least_share: float = 0.0) -> Iterator[str]:
    """For the variables whose noise was cut off in more than that share of all paths."""
    shares = _cut_off_shares(view)
    if len(affected := np.flatnonzero(shares.mean(axis=0) > least_share)):
        worst, column = np.unravel_index(shares[:, affected].argmax(), (len(shares), len(affected)))
        name = view.subjects[affected[column]]
        others = [view.subjects[i] for i in affected if view.subjects[i] != name]
        also = f" So was that of {', '.join(others[:6])}{', …' * (len(others) > 6)}." * bool(others)
        own = shares[:, affected[column]]
        yield (
            f"The noise of {name} was cut off at zero in {percent(own[worst])} of paths"
            f"{view.how_many(own > 0, int(worst))}, because a species may not go below zero.{also} "
            f"{_if_no_population(view, name)} "
            "If it is one, the results depend on at_zero and may depend on dt."
        )


def _if_no_population(view: View, name: str) -> str:
    spec = view.spec
    equation = (spec.map or spec.drift).get(name)
    words = f'{name} = "{0 if equation is None else equation}"'
    words += f", in place of its line in [{'map' if spec.map else 'drift'}]" * (
        equation is not None
    )
    # One intensity stands for the species alone.
    if not isinstance(spec.noise.intensity, dict | None):
        words += ", and give the intensity as a table that names it"
    if isinstance(spec.persistence.threshold, dict) and name in spec.persistence.threshold:
        words += ", and remove its threshold"
    return f"If {name} is no population, declare it as [auxiliary] {words}."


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
    shares = np.where(_cut_off_shares(view) > 0, 0, _frequent(view, "zero_hit_fraction"))
    if not (frequent := shares > 0).any():
        return
    worst, subject = np.unravel_index(shares.argmax(), shares.shape)
    name, where = view.subjects[subject], view.how_many(frequent.any(axis=1), int(worst))
    if view.spec.run.at_zero == AtZero.ALLOW:
        yield (
            f"{name} went below zero in {percent(shares.max())} of paths{where}, and as a species "
            f"it counts as extinct there. {_if_no_population(view, name)}"
        )
    else:
        start = view.spec.initial[name]
        is_normal = isinstance(start, dict) and "normal" in start
        yield (
            f"{name} went below zero and was clipped to zero in "
            f"{percent(shares.max())} of paths{where}. "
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
    for i, name in enumerate(view.variables, 1):
        if name in view.species:
            moving[:, i] &= abs(average[:, i, 0]) > view.threshold(name)
        else:
            # An auxiliary variable may average zero, or count up for ever.
            moving[:, i] &= size[:, i] > 0.01 * view["final_sd"][:, i, 0]
            if moving[:, i].any() and view.system.skeleton.variables[i - 1].is_running_total:
                moving[:, i] = False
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
    verdicts = view.by_point("persistence_verdict")[:, : len(view.species)]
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
