"""What a reader must be told before trusting the numbers."""

from collections.abc import Iterator

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment import limits
from ensembles.model.algebra import divide_out
from ensembles.model.variables import AtZero
from ensembles.schemes.choice import SCHEMES
from ensembles.schemes.gillespie import GILLESPIE
from ensembles.statistics.approximation import (
    is_beyond_the_step,
    is_misleading,
    misleading_diffusion,
)
from ensembles.statistics.doubts import (
    FEW_PATHS,
    parameters_as_species,
    rare_paths,
    threshold_under_the_step,
    unsettled,
)
from ensembles.statistics.event_cautions import broken_totals, overdraws
from ensembles.statistics.intervals import chance_margin, half_width
from ensembles.statistics.precision import IS_REACHED, PATHS_NEEDED, VERDICT
from ensembles.statistics.rare import RISK, TIME
from ensembles.statistics.step_bias import CHECKED, complaint, excess
from ensembles.statistics.view import View
from ensembles.store.metadata import MIXED
from ensembles.words import percent, worst_percent


def cautions(view: View) -> list[str]:
    """Warnings in plain sentences, the gravest first."""
    checks = (
        _partial,
        _mixed,
        _outdated,
        misleading_diffusion,
        parameters_as_species,
        cut_off_noise,
        _failed,
        broken_totals,
        overdraws,
        _precision,
        _scheme_stability,
        _chosen_step,
        _forcing,
        _step,
        _rare_step,
        _grid,
        _zero_hits,
        threshold_under_the_step,
        rare_paths,
        unsettled,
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


def _outdated(view: View) -> Iterator[str]:
    if view.dataset.attrs["format_version"] == 1 and view.dataset.attrs["complete"]:
        yield (
            "These verdicts and rates are those of ensembles 0.1.0, and some have since been "
            "corrected. To keep the paths and repeat the analyses, run again with "
            "--set analysis.budget=1."
        )


def _precision(view: View) -> Iterator[str]:
    if not view.dataset.attrs.get(IS_REACHED, True):
        goes_on = view.dataset.attrs[PATHS_NEEDED] > view.spec.run.paths
        yield view.dataset.attrs[VERDICT] + " Run the same command again to go on." * goes_on


def _chosen_step(view: View) -> Iterator[str]:
    if view.choices.doubt:
        yield view.choices.doubt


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
        shares[view.noise_kinds == "demographic"] = 0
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
            f"The noise of {name} was cut off at zero in {worst_percent(own)} of paths"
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


def _how_else(view: View, point: int) -> str:
    """What may have happened beside becoming infinite or NaN."""
    scheme = view.by_point("scheme_used")[point]
    if scheme == "gillespie":
        most = view.spec.run.max_events or limits.EVENTS
        return f", by an infinite rate, or by reaching max_events = {most:,}"
    if view.system.skeleton.all_jumps:
        return f", by a negative rate, or by over {limits.JUMPS_A_STEP:,} jumps in a step"
    return ", or by stalling the solver" * bool(scheme == "adaptive")


def _failed(view: View) -> Iterator[str]:
    share = np.nan_to_num(_values(view, "failed_fraction"))
    if share.any():
        worst = int(share.argmax())
        most = "Up to " if len(set(share[share > 0])) > 1 else ""
        count = share[worst] * _values(view, "paths")[worst]
        yield (
            f"{most}{count:,.0f} paths ({percent(share[worst])}) "
            f"failed by becoming infinite or NaN{_how_else(view, worst)}"
            f"{view.how_many(share > 0, worst)}. "
            "Means leave them out and are biased by that. Probabilities count them as not having "
            "gone extinct, and their intervals allow for the opposite."
            + " If the rates do not explode, raise run.max_events, or use tau_leap with a dt."
            * bool(view.by_point("scheme_used")[worst] == "gillespie")
        )


def _scheme_stability(view: View) -> Iterator[str]:
    true, scheme = _values(view, "ms_rate_exact"), _values(view, "ms_rate_scheme")
    wrong, used = (true * scheme < 0) & (abs(true) > 1e-10), view.by_point("scheme_used")
    for name in dict.fromkeys(used[wrong]):
        flagged = wrong & (used == name)
        worst = int(np.where(flagged, abs(true - scheme), -1).argmax())
        limit, advice = np.fmin.reduce(_values(view, "ms_step_limit")[flagged]), "Use a smaller dt."
        if np.isfinite(limit):
            dt = view.sweep.point(worst).get("dt", view.spec.run.dt)
            fitting = float(dt or 1) / (np.floor(float(dt or 1) / limit) + 1)
            advice = f"Use dt below {limit:.4g}, such as dt = {fitting:.14g}."
        yield (
            f"The scheme {name} and the equation disagree on mean-square stability"
            f"{view.how_many(flagged, worst)}: the true rate is {true[worst]:+.4g} and the "
            f"scheme's {scheme[worst]:+.4g}. {advice}"
        )


def _forcing(view: View) -> Iterator[str]:
    if (flagged := np.isfinite(steps := _values(view, "forcing_dt"))).any():
        worst = int(np.nanargmin(steps))
        yield (
            f"The step can pass over a pulse or a season in the equations"
            f"{view.how_many(flagged, worst)}, and the step check may not show it. "
            f"Try dt = {steps[worst]:.14g}. A brief event needs no small step if it is in [jumps]."
        )


def _step(view: View) -> Iterator[str]:
    suggested, complaints = _values(view, "suggested_dt"), complaint(view, view.thresholds)
    complaints[is_beyond_the_step(view)] = 0
    if (flagged := np.isfinite(suggested) & (complaints > 1)).any():
        worst = int(np.lexsort((-complaints, suggested, ~flagged))[0])
        yield (
            f"The step is too large{view.how_many(flagged, worst)}: {_evidence(view, worst)}. "
            f"Try dt = {suggested[worst]:.14g}."
            + ' Or use scheme = "gillespie", which has no step.'
            * _could_be_exact(view, worst)
        )
    if (flagged := np.isnan(suggested) & (complaints > 1)).any():
        yield (
            f"Paths depend on the least change{view.how_many(flagged, int(flagged.argmax()))}, as "
            "in chaos: a change as small as rounding sends them plainly different ways. No "
            "step cures that. Use statistics of many random starts, not the end of one path."
        )


def _rare_step(view: View) -> Iterator[str]:
    for name in (RISK, TIME):
        ratios = view.estimate(f"{name}_step_ratio")
        logs = np.log(ratios)
        if (flagged := abs(logs[:, 0]) > np.maximum(chance_margin(logs), 0.1)).any():
            worst = int(np.where(flagged, abs(logs[:, 0]), 0).argmax())
            dt = float(view.sweep.point(worst).get("dt", view.spec.run.dt) or 1)
            # At weak order 1 the bias is twice the change on halving. It should end under 10%.
            parts = 2 ** max(1, int(np.ceil(np.log2(20 * abs(logs[worst, 0])))))
            yield (
                f"The step is too large for rare extinction{view.how_many(flagged, worst)}: {name} "
                f"is {ratios[worst, 0]:.3g} times what it is at dt/2. Try dt = {dt / parts:.14g}."
            )
            return


def _could_be_exact(view: View, point: int) -> bool:
    model = view.system.models[view.noise_kinds[point]]
    counts = view.is_counted[point] or np.isfinite(_values(view, "exact_check_paths")[point])
    return bool(counts) and not (model.has_delays or GILLESPIE.objection(model))


def _evidence(view: View, point: int) -> str:
    ratios = excess(view, view.thresholds)[point]
    if ratios.max() <= 1:
        share = _values(view, "step_disagreement")[point]
        return f"{percent(share)} of the paths checked come out differently at dt/2"
    i, subject = np.unravel_index(ratios.argmax(), ratios.shape)
    bias, error = (
        view[f"{CHECKED[i]}_bias"][point, subject, 0],
        half_width(view[CHECKED[i]])[point, subject],
    )
    against = f", against a Monte Carlo error of ±{error:.2g}" * bool(error)
    return f"{CHECKED[i]} of {view.subjects[subject]} has a bias of about {bias:+.2g}{against}"


def _grid(view: View) -> Iterator[str]:
    suggested = _values(view, "suggested_cells")
    if (space := view.spec.space) and (flagged := np.isfinite(suggested)).any():
        worst = int(np.nanargmax(suggested))
        names = ("final_mean", "time_average")
        biases = np.array([view[f"{name}_grid_bias"][worst, :, 0] for name in names])
        sizes = np.fmax.reduce([abs(view[name][worst, :, 0]) for name in names]) + abs(biases).max(
            axis=0
        )
        shares = np.nan_to_num(
            abs(biases) / (sizes + np.nan_to_num([0, *view.thresholds[worst]]) + 1e-300)
        )
        i, subject = np.unravel_index(shares.argmax(), shares.shape)
        cells = [int(suggested[worst]) // space.cells[0] * count for count in space.cells]
        yield (
            f"The grid is too coarse{view.how_many(flagged, worst)}: it gives {names[i]} of "
            f"{view.subjects[subject]} a bias of about {biases[i, subject]:+.2g}. "
            f"Try cells = {cells}."
        )


def _zero_hits(view: View) -> Iterator[str]:
    shares = np.where(_cut_off_shares(view) > 0, 0, _frequent(view, "zero_hit_fraction"))
    shares[is_misleading(view)] = 0
    if view.is_counted.any():
        _leave_out_events(view, shares)
    if not (frequent := shares > 0).any():
        return
    worst, subject = np.unravel_index(shares.argmax(), shares.shape)
    own = shares[:, subject]
    name, where = view.subjects[subject], view.how_many(frequent.any(axis=1), int(worst))
    if view.spec.run.at_zero == AtZero.ALLOW:
        yield (
            f"{name} went below zero in {worst_percent(own)} of paths{where}, and as a species "
            f"it counts as extinct there. {_if_no_population(view, name)}"
        )
    else:
        start = view.spec.initial[name]
        is_normal = isinstance(start, dict) and "normal" in start
        yield (
            f"{name} went below zero and was clipped to zero in "
            f"{worst_percent(own)} of paths{where}. "
            + _way_out(view, int(worst), name, is_normal)
            + " Starts drawn below zero count too, as extinct; a lognormal start has none."
            * is_normal
        )


def signed_species(view: View) -> Iterator[str]:
    """One that is let below zero in most paths is probably no population."""
    is_common = "zero_hit_fraction" in view and (view["zero_hit_fraction"][..., 0] > 0.5).any()
    return _zero_hits(view) if is_common and view.spec.run.at_zero == AtZero.ALLOW else iter(())


def _leave_out_events(view: View, shares: Floats) -> None:
    """An overdraw has a warning of its own, and the step check judges a leap that was cut short."""
    if "overdraw_fraction" in view:
        shares[view["overdraw_fraction"][..., 0] > 0] = 0
    for kind, model in view.system.models.items():
        set_by_jumps = {x for jump in model.jumps for x, _ in jump.changes}
        columns = [1 + i for i in model.counted.headcounts if model.state[i] not in set_by_jumps]
        shares[np.ix_(view.is_counted & (view.noise_kinds == kind), columns)] = 0


def _way_out(view: View, point: int, name: str, may_start_below: bool) -> str:
    model = view.system.models[view.noise_kinds[point]]
    i = view.variables.index(name)
    is_proportional = all(divide_out(g, model.state[i]) is not None for g in model.noise_of(i))
    if (
        is_proportional
        and not view.is_counted[point]
        and divide_out(model.drift[i], model.state[i]) is not None
        and not (may_start_below or model.is_map or model.jumps or model.has_delays)
    ):
        names = (
            ("log_milstein", "log_euler")
            if model.sources
            else ("adaptive",) * (not view.spec.space and not model.all_jumps)
        )
        for scheme in (name for name in names if not SCHEMES[name].objection(model)):
            return (
                "The equations cannot reach zero, so that is an error of the step. "
                f'Try scheme = "{scheme}".'
            )
    for kind, scheme in (("exact", "gillespie"), ("leap", "tau_leap")):
        if np.isfinite(_values(view, f"{kind}_check_paths")[point]):
            return (
                "A diffusion is least true at such small numbers, and a sample may be too small "
                f'to show it. Try scheme = "{scheme}".'
            )
    return (
        "That is frequent enough to bias the results, unless the model itself reaches zero: "
        "they depend on at_zero and may depend on dt."
    )


def _few_paths(view: View) -> Iterator[str]:
    if view.is_sample.any() and view.spec.run.paths < FEW_PATHS:
        yield (
            f"With paths = {view.spec.run.paths}, intervals are rough and rare events go unseen."
        )
