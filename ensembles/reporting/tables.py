"""The tables of the report. Each is None where it would be empty."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.reporting.names import window
from ensembles.reporting.numbers import attractor_name
from ensembles.reporting.points import evenly, representatives
from ensembles.reporting.table import Cell, Table
from ensembles.statistics.approximation import COMPARED
from ensembles.statistics.event_cautions import checked_totals
from ensembles.statistics.intervals import exact, half_width
from ensembles.statistics.rare import RISK, TIME
from ensembles.statistics.step_bias import CHECKED
from ensembles.statistics.view import View

_MOST_ROWS = 60
ANY = "any"


def _is_blank(cell: Cell) -> bool:
    return not cell if isinstance(cell, str) else bool(np.isnan(cell[0]))


def _table(
    view: View,
    name: str,
    caption: str,
    points: Sequence[int],
    total: int,
    columns: Mapping[str, Sequence[Cell]],
) -> Table | None:
    """`points` has each row's sweep point, out of `total` that could have been shown."""
    filled = {
        title: list(cells) for title, cells in columns.items() if not all(map(_is_blank, cells))
    }
    if not filled:
        return None
    values = [view.sweep.point(point) for point in points]
    # The space keeps a swept name apart from a column of the same name.
    swept: dict[str, list[Cell]] = {
        f"{swept} ": [v[swept] if isinstance(v[swept], str) else exact(v[swept]) for v in values]
        for swept in view.sweep.names
    }
    if len(set(points)) < total:
        caption += f" {len(set(points))} of {total:,} points are shown; the dataset has all."
    return Table(name, caption, swept | filled)


def _with(view: View, statistic: str) -> Integers:
    """The points that have a statistic."""
    if statistic not in view:
        return np.zeros(0, dtype=np.int64)
    return np.flatnonzero(~np.isnan(view[statistic][..., 0]).all(axis=1))


def _words(view: View, variable: str) -> np.ndarray:
    shape = (
        (view.sweep.size, len(view.variables))
        if variable != "stability_verdict"
        else (view.sweep.size,)
    )
    return view.by_point(variable) if variable in view.dataset else np.full(shape, "", dtype=object)


def _by_subject(
    view: View,
    name: str,
    caption: str,
    subjects: Sequence[str],
    statistics: Mapping[str, str],
    words: Mapping[str, str] | None = None,
    known: Integers | None = None,
) -> Table | None:
    """A row for each point and subject. `statistics` and `words` map column titles to names."""
    if known is None:
        known = _with(view, next(iter(statistics.values())))
    pairs = [
        (int(p), s) for p in evenly(known, max(2, _MOST_ROWS // len(subjects))) for s in subjects
    ]
    columns: dict[str, Sequence[Cell]] = {"species": [s or ANY for _, s in pairs]}
    for title, statistic in statistics.items():
        columns[title] = [view.estimate(statistic, s)[p] for p, s in pairs]
    for title, variable in (words or {}).items():
        texts = _words(view, variable)
        columns[title] = [texts[p, view.species.index(s)] for p, s in pairs]
    return _table(view, name, caption, [p for p, _ in pairs], len(known), columns)


def results(view: View, most: int) -> Table | None:
    """The headline figures, the foremost first: a row a point, or without a sweep a row a name."""
    fates = _words(view, "persistence_verdict")
    if view.sweep.size == 1:
        names = view.subjects[1 : 1 + most]
        titles = {"final mean": "final_mean", "extinct": "extinction_probability"}
        titles |= {"time average": "time_average"}
        own: dict[str, Sequence[Cell]] = {"species": names}
        own |= {t: [view.estimate(s, name)[0] for name in names] for t, s in titles.items()}
        own["in the long run"] = [*fates[0], *[""] * len(names)][: len(names)]
        more = f" The first {most} are shown." * (len(view.subjects) > 1 + most)
        return _table(view, "results", more, [0] * len(names), 1, own) if "paths" in view else None
    points = np.array(representatives(view.sweep, most))
    columns: dict[str, Sequence[Cell]] = {}
    lost = "any" if len(view.in_any) > 1 else "".join(view.in_any)
    columns[f"{lost} extinct"] = list(view.estimate("extinction_probability")[points])
    columns["by splitting"] = list(view.estimate(RISK)[points])
    columns["mean time to that"] = list(view.estimate(TIME)[points])
    for name in view.observables:
        columns[f"average of {name}"] = list(view.estimate("time_average", name)[points])
    for name in (name for name in view.variables if name not in view.spec.environment):
        columns[f"final mean of {name}"] = list(view.estimate("final_mean", name)[points])
    return _table(view, "results", "", points.tolist(), view.sweep.size, columns)


def states(view: View) -> Table | None:
    statistics = {
        "final mean": "final_mean",
        "final sd": "final_sd",
        "linear-noise sd": "linear_noise_sd",
        "time average": "time_average",
        "x*": "equilibrium",
    }
    return _by_subject(
        view,
        "states",
        f"The state at the end, and its average {window(view)}.",
        view.variables,
        statistics,
    )


def stationary(view: View) -> Table | None:
    statistics = {name: f"stationary_{name}" for name in ("mean", "sd", "median", "mode", "peaks")}
    statistics["share at zero"] = "stationary_zero_share"
    caption = f"The distribution of all paths at the saved times {window(view)}."
    words = {"it is": view.stored("stationarity")}
    return _by_subject(view, "stationary", caption, view.species, statistics, words)


def rare_extinction(view: View) -> Table | None:
    statistics = {
        "risk by the end": RISK,
        "mean time": TIME,
        "quasi-stationary mean": "quasi_stationary_mean",
        "quasi-stationary sd": "quasi_stationary_sd",
    }
    caption = (
        "From split paths. The mean time is that to the first loss, and the quasi-stationary law "
        "is that of the paths that have had none."
    )
    subjects = [*dict.fromkeys([*view.in_any, *view.species[:6]]), *[""] * (len(view.in_any) > 1)]
    known = _with(view, "rare_work")
    return (
        _by_subject(view, "rare_extinction", caption, subjects, statistics, known=known)
        if RISK in view or TIME in view
        else None
    )


def observables(view: View) -> Table | None:
    names, points = view.observables, evenly(np.arange(view.sweep.size), _MOST_ROWS)
    columns = {name: list(view.estimate("time_average", name)[points]) for name in names}
    caption = "Time averages of the observables; for a condition, the share of time that it holds."
    return _table(view, "observables", caption, points.tolist(), view.sweep.size, columns)


def stability(view: View) -> Table | None:
    known = _with(view, "ms_rate_exact")
    points = evenly(known, _MOST_ROWS)
    statistics = {
        "exact rate": "ms_rate_exact",
        "scheme's rate": "ms_rate_scheme",
        "rate by resampling": "ms_rate_estimate",
        "Lyapunov exponent": "lyapunov_exponent",
    }
    columns: dict[str, Sequence[Cell]] = {
        t: list(view.estimate(s)[points]) for t, s in statistics.items()
    }
    columns["x* is locally"] = list(_words(view, "stability_verdict")[points])
    caption = (
        "Growth rates of E|u|² and the almost-sure rate of |u|, for the linearisation u about x*."
    )
    return _table(view, "stability", caption, points.tolist(), len(known), columns)


def covariances(view: View) -> Table | None:
    if "final_covariance" not in view.dataset or not len(known := _with(view, "linear_noise_sd")):
        return None
    in_core = np.flatnonzero(np.isfinite(view["linear_noise_sd"][known[0], 1:, 0]))
    pairs = list(combinations_with_replacement(in_core[:4], 2))
    rows = [(int(p), i, j) for p in evenly(known, _MOST_ROWS // 2 // len(pairs)) for i, j in pairs]
    columns: dict[str, Sequence[Cell]] = {
        "pair": [f"{view.variables[i]}, {view.variables[j]}" for _, i, j in rows]
    }
    for title, variable in [
        ("linear-noise", "linear_noise_covariance"),
        ("simulated", "final_covariance"),
    ]:
        values = view.by_point(variable)
        columns[title] = [exact(values[row]) for row in rows]
    caption = (
        "The stationary covariance in the linear-noise approximation, and the paths' at the end. "
        "The approximation holds only for weak noise."
    )
    return _table(view, "covariance", caption, [row[0] for row in rows], len(known), columns)


def extinction(view: View) -> Table | None:
    statistics = {
        "probability": "extinction_probability",
        "threshold": "extinction_threshold",
        "median time": "median_extinction_time",
        "restricted mean time": "restricted_mean_extinction_time",
        "never established": "never_established_fraction",
    }
    caption = (
        "Reaching the threshold by the end. There is no median where fewer than half did; "
        "the restricted mean counts a survivor as lasting to the end."
    )
    if len(view.in_any) > 1 and view.in_any != view.species:
        caption += f" “Any” is {' or '.join(view.in_any)}."
    return _by_subject(
        view, "extinction", caption, [*view.watched, *[""] * (len(view.in_any) > 1)], statistics
    )


def invasion(view: View) -> Table | None:
    words = {
        "community without it": "boundary_community",
        "verdict": "persistence_verdict",
        "why": view.stored("persistence_reason"),
    }
    caption = (
        "Each species' growth rate when rare, in the boundary community that is left without it. "
        "Species that invade together share their rate."
    )
    judged = np.flatnonzero((_words(view, "persistence_verdict") != "").any(axis=1))
    rates = {
        "invasion rate": "invasion_rate",
        "share that persists": "persisting_share",
        "share that dies out": "dying_share",
    }
    if "invasion_rate" not in view:
        caption = "Why invasion rates give no verdict."
    if "persisting_share" in view:
        caption = "Each species' fate, judged by invasion rates for each draw of the parameters."
    return (
        _by_subject(view, "invasion", caption, view.species, rates, words, judged)
        if len(judged)
        else None
    )


def spread(view: View) -> Table | None:
    statistics = {
        "of the time average": "time_average_parameter_share",
        "of extinction": "extinction_parameter_share",
    }
    caption = (
        "The share of the variance between paths that comes from the drawn parameters. The rest "
        "is chance: the noise, the environment, the jumps and the start."
    )
    subjects = [name for name in view.subjects[1:] if name not in view.spec.environment]
    return _by_subject(view, "parameter_shares", caption, subjects, statistics)


def ranked(view: View, variable: str, title: str, caption: str) -> Table | None:
    """The commonest communities, or orders of extinction, at the points with any extinction."""
    known = np.flatnonzero(view.estimate("extinction_probability")[:, 0] > 0)
    if len(view.species) <= 1 or not len(known) or view.in_any != view.species:
        return None
    names, shares = view.by_point(variable), view.by_point(f"{variable}_share")
    rows = [(int(p), k) for p in evenly(known, 12) for k, name in enumerate(names[p]) if name]
    columns = {title: [names[row] for row in rows], "share of paths": [shares[row] for row in rows]}
    return _table(view, variable, caption, [p for p, _ in rows], len(known), columns)


def attractor_shares(view: View, point: int) -> list[tuple[str, Floats]]:
    """Each attractor of one point in words, with its share; the unresolved come last."""
    one = view.at(point)[
        ["attractor_kind", "attractor_low", "attractor_high", "attractor_period", "attractor_share"]
    ]
    each = (one.isel(attractor_number=i).load() for i in range(one.sizes["attractor_number"]))
    named = [
        (attractor_name(a), a.attractor_share.values)
        for a in each
        if a.attractor_kind.values.item()
    ]
    return [*named, ("unresolved", view.estimate("unresolved_share")[point])]


def attractors(view: View) -> Table | None:
    known = _with(view, "unresolved_share")
    rows = [(int(p), *entry) for p in evenly(known, 20) for entry in attractor_shares(view, int(p))]
    columns: dict[str, Sequence[Cell]] = {
        "attractor": [row[1] for row in rows],
        "share of starts": [row[2] for row in rows],
    }
    caption = (
        "Where the paths were at the end. An unresolved path is still on its way, or on no "
        "equilibrium or cycle."
    )
    return _table(view, "attractors", caption, [row[0] for row in rows], len(known), columns)


def step_check(view: View) -> Table | None:
    known = _with(view, "step_check_paths")
    checked = [name for name in CHECKED if f"{name}_bias" in view and name in view]
    rows = []
    for point in evenly(known, 12):
        for name in checked:
            bias, error = view[f"{name}_bias"][point], half_width(view[name][point])
            with np.errstate(all="ignore"):
                weight = np.nan_to_num(abs(bias[:, 0]) / np.maximum(error, 1e-100), nan=-1)
            worst = int(weight.argmax())
            rows.append(
                (int(point), name, view.subjects[worst], bias[worst], float(f"{error[worst]:.2g}"))
            )
    columns: dict[str, Sequence[Cell]] = {
        "statistic": [row[1].replace("_", " ") for row in rows],
        "species": [row[2] for row in rows],
        "estimated bias": [row[3] for row in rows],
        "Monte Carlo error": [exact(row[4]) for row in rows],
        "paths checked": [view.estimate("step_check_paths")[row[0]] for row in rows],
        "suggested dt": [view.estimate("suggested_dt")[row[0]] for row in rows],
    }
    caption = (
        "The bias from the step, for the species in which it weighs most, beside the half-width "
        "of the statistic's own interval."
    )
    return _table(view, "step_check", caption, [row[0] for row in rows], len(known), columns)


def approximation(view: View) -> Table | None:
    statistics = {f"bias of the {n.replace('_', ' ')}": f"{n}_approximation_bias" for n in COMPARED}
    counts = np.fmax(*(view.estimate(f"{kind}_check_paths")[:, 0] for kind in ("exact", "leap")))
    caption = (
        "The diffusion less whole individuals, from up to "
        f"{np.nan_to_num(counts).max():,.0f} pairs of paths a point. It includes the step's bias."
    )
    subjects = [name for name in view.subjects[1:] if name in (*view.watched, *view.spec.auxiliary)]
    return _by_subject(view, "approximation", caption, subjects or [""], statistics)


def totals(view: View) -> Table | None:
    found = [(int(p), t) for t, known in checked_totals(view) for p in np.flatnonzero(known)]
    found.sort(key=lambda row: row[0])
    rows = [found[k] for k in evenly(np.arange(len(found)), _MOST_ROWS // 2)]
    columns: dict[str, Sequence[Cell]] = {"total": [total.words for _, total in rows]}
    for title, name in [("mean change", "total_change"), ("largest", "largest_total_change")]:
        columns[title] = [view[name][point, 1 + total.first] for point, total in rows]
    caption = "The totals that the events keep, and their change from the start to the end."
    return _table(view, "totals", caption, [p for p, _ in rows], len(dict(found)), columns)


def irregular_paths(view: View) -> Table | None:
    failed = view.estimate("failed_fraction")
    shares = {
        f"{name} {words}": view.estimate(statistic, name)
        for name in view.species
        for statistic, words in [
            ("zero_hit_fraction", "below zero"),
            ("noise_cutoff_fraction", "noise cut off"),
            ("overdraw_fraction", "overdrawn"),
        ]
    }
    shares = {title: share for title, share in shares.items() if (share[:, 0] > 0).any()}
    known = np.flatnonzero((np.array([failed, *shares.values()])[..., 0] > 0).any(axis=0))
    points = evenly(known, 30)
    columns = {
        title: list(share[points]) for title, share in [("failed", failed), *shares.items()][:7]
    }
    caption = (
        "Shares of paths that failed, in which a step went below zero, or in which the rule at "
        "zero cut off the noise."
    )
    caption += " At other points none did." * (len(known) < view.sweep.size)
    caption += " An event that was cut short at zero counts as such a step." * bool(
        view.is_counted.any()
    )
    return _table(view, "irregular_paths", caption, points.tolist(), len(known), columns)
