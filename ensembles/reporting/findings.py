"""The results in plain sentences, and the methods paragraph."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment.sweep import Sweep
from ensembles.reporting.numbers import shown, with_interval
from ensembles.reporting.table import Cell, Table
from ensembles.reporting.tables import attractor_shares
from ensembles.schemes.choice import SCHEMES
from ensembles.statistics.verdicts import ABSENT, ONLY_ALMOST_SURELY, UNDECIDED
from ensembles.statistics.view import View
from ensembles.theory.reference import describe_state

_NAMED_SPECIES = 4
_CRITERIA = {
    "ms_rate_exact": "mean-square stability changes",
    "lyapunov_exponent": "almost-sure stability changes",
    "invasion_rate": "the invasion rate of {} changes sign",
    "extinction_probability": "the risk of losing {} passes 50%",
}


@dataclass(frozen=True)
class Crossing:
    """Where one criterion is met along `name`, at each point of the other swept names."""

    name: str
    event: str
    others: Sweep
    estimates: Floats

    @property
    def found(self) -> list[int]:
        return [int(point) for point in np.flatnonzero(np.isfinite(self.estimates[:, 0]))]


def crossings(view: View) -> Iterator[Crossing]:
    for name in view.sweep.parameters:
        if f"critical_{name}" in view.dataset:
            others = Sweep({other: v for other, v in view.sweep.axes.items() if other != name})
            values = view.dataset[f"critical_{name}"].values.reshape(
                others.size, len(_CRITERIA), -1, 3
            )
            for i, j in np.argwhere(np.isfinite(values[..., 0]).any(axis=0)):
                criterion = str(view.dataset["criterion"].values[i])
                if view.subjects[j] or len(view.species) > 1 or "{}" not in _CRITERIA[criterion]:
                    event = _CRITERIA[criterion].format(view.subjects[j] or "some species")
                    yield Crossing(name, event, others, values[:, i, j])


def crossings_table(view: View) -> Table | None:
    rows = [(c, point) for c in crossings(view) for point in c.found[:: -(-len(c.found) // 6)]][:60]
    columns: dict[str, list[Cell]] = {
        "where": [crossing.event for crossing, _ in rows],
        "along": [crossing.name for crossing, _ in rows],
        "critical value": [crossing.estimates[point] for crossing, point in rows],
    }
    if len(view.sweep.names) > 1:
        columns["with"] = [crossing.others.label(point) for crossing, point in rows]
    caption = (
        "The first crossing along each swept parameter. The interval allows for sampling and for "
        "the spacing of the grid. The dataset's critical_… variables have every one."
    )
    return Table("critical_values", caption, columns) if rows else None


def findings(view: View) -> list[str]:
    parts = (_stability, _persistence, _critical, _risk, _attractors, _pattern)
    return [sentence for part in parts for sentence in part(view)]


def _listed(items: list[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def _tally(view: View, verdicts: np.ndarray, pattern: str = "{}") -> str:
    """Such as "stable at 3 points and unstable at 2"."""
    counts = Counter(verdict for verdict in verdicts if verdict)
    if list(counts.values()) == [view.sweep.size]:
        return pattern.format(next(iter(counts))) + " at every point" * (view.sweep.size > 1)
    parts = [f"{pattern.format(verdict)} at {count:,}" for verdict, count in counts.most_common()]
    return f"{_listed(parts)} of the {view.sweep.size:,} points"


def _stability(view: View) -> Iterator[str]:
    if "stability_verdict" not in view.dataset:
        return
    verdicts, states = view.by_point("stability_verdict"), view.by_point("equilibrium")
    states = states[verdicts != ""]
    which = describe_state(view.species, states[0]) if (states == states[0]).all() else "x*"
    sentence = f"The equilibrium ({which}) is {_tally(view, verdicts)}."
    if view.sweep.size == 1:
        sentence += (
            f" Its mean-square rate is {with_interval(view.estimate('ms_rate_exact')[0])}, and its "
            f"Lyapunov exponent {with_interval(view.estimate('lyapunov_exponent')[0])}."
        )
    yield sentence + " This is a local statement, about paths that start near it."
    if ONLY_ALMOST_SURELY in verdicts:
        yield (
            "Where it is stable only almost surely, nearly every path converges, but rare large "
            "excursions make the mean square grow. A plain average over paths misses them."
        )


def _persistence(view: View) -> Iterator[str]:
    if "persistence_verdict" not in view.dataset:
        return
    verdicts = view.by_point("persistence_verdict")
    verdicts = np.where(np.isin(verdicts, (UNDECIDED, ABSENT)), "is " + verdicts, verdicts)
    if len(view.species) <= _NAMED_SPECIES:
        fates = [
            f"{name} {_tally(view, own)}"
            for name, own in zip(view.species, verdicts.T, strict=True)
        ]
        yield f"In the long run, by invasion rates, {'; '.join(fates)}."
    else:
        last = int(np.flatnonzero(verdicts[:, 0] != "")[-1])
        words = {
            "persists": "persist",
            "dies out": "die out",
        }
        counts = [
            f"{count} {words.get(fate, 'are' + fate[2:])}"
            for fate, count in Counter(verdicts[last]).most_common()
        ]
        yield (
            f"In the long run, by invasion rates, of the {len(view.species)} species "
            f"{_listed(counts)}{view.sweep.where(last)}."
        )


def _critical(view: View) -> Iterator[str]:
    # One sentence an event, along the last parameter in which it happens.
    events = {c.event: c for c in crossings(view) if len(view.sweep.axes[c.name]) > 2}
    # Without noise the two kinds of stability are one.
    if not np.isfinite(view.estimate("lyapunov_exponent")[:, 2]).any():
        events.pop(_CRITERIA["lyapunov_exponent"], None)
    if sum("risk" in event for event in events) > 1:
        events.pop(_CRITERIA["extinction_probability"].format("some species"), None)
    for crossing in list(events.values())[:6]:
        values, others = crossing.estimates, crossing.others
        ends = sorted(crossing.found, key=lambda point: values[point, 0])
        least, most = (
            f"{with_interval(values[p])}{f' with {others.label(p)}' * bool(others.names)}"
            for p in (ends[0], ends[-1])
        )
        if len(ends) == others.size and with_interval(values[ends[0]]) == with_interval(
            values[ends[-1]]
        ):
            place = f"at {crossing.name} = {with_interval(values[ends[0]])}"
        elif len(ends) == 1:
            place = f"at {crossing.name} = {least}"
        else:
            place = f"at a value of {crossing.name} that ranges from {least} to {most}"
        yield f"{crossing.event[0].upper()}{crossing.event[1:]} {place}."


def _risk(view: View) -> Iterator[str]:
    risk = view.estimate("extinction_probability")
    if np.isnan(risk[:, 0]).all():
        return
    end, least, most = (
        shown(view.spec.run.t_end or 0),
        np.nanargmin(risk[:, 0]),
        np.nanargmax(risk[:, 0]),
    )
    if risk[most, 0] == 0:
        bound = np.fmax.reduce(risk[:, 2])
        below = f": the risk is below {bound:.2g}{' at each point' * (view.sweep.size > 1)}" * bool(
            bound > 0
        )
        yield f"No species reached its extinction threshold by t = {end} in any path{below}."
        return
    who = view.species[0] if len(view.species) == 1 else "some species"
    if risk[least, 0] == risk[most, 0]:
        size = f"is {with_interval(risk[most])}"
    else:
        size = "ranges from " + " to ".join(
            with_interval(risk[p]) + view.sweep.where(int(p)) for p in (least, most)
        )
    yield f"The probability that {who} reaches its extinction threshold by t = {end} {size}."


def _pattern(view: View) -> Iterator[str]:
    if "unevenness" in view.dataset and "final_mean" in view:
        end = view.dataset.isel(time=-1)
        levels = [view.spec.persistence.threshold_of(name) for name in view.species]
        relative = (
            (end.unevenness / end.state_mean).where(end.state_mean > np.array(levels)).fillna(0)
        )
        worst = relative.values.reshape(view.sweep.size, -1).max(axis=1)
        shapes = np.where(worst > 0.01, "patterned", "uniform (to 1% of their means)")
        yield f"At the end, the fields are {_tally(view, shapes)}."


def _attractors(view: View) -> Iterator[str]:
    points = np.flatnonzero(np.isfinite(view.estimate("unresolved_share")[:, 0]))
    for point in map(int, points if len(points) <= 3 else ()):
        shares = [(name, share) for name, share in attractor_shares(view, point) if share[0] > 0]
        parts = [
            f"{with_interval(share)} "
            + ("are unresolved" if name == "unresolved" else f"reach the {name}")
            for name, share in shares
        ]
        if parts:
            yield f"As shares of the random starts{view.sweep.where(point)}, {_listed(parts)}."


def methods(view: View) -> str:
    """A paragraph to paste into a paper."""
    spec, run = view.spec, view.spec.run
    versions = json.loads(view.dataset.attrs["versions"])
    used = list(dict.fromkeys(view.by_point("scheme_used")))
    steps = [
        shown(dt, 10)
        for dt in spec.sweep.get("dt", [run.dt])
        if dt and used not in (["map"], ["adaptive"])
    ]
    kinds = [
        kind
        for kind in spec.sweep.get(
            "noise", [spec.noise.kind or ("custom" if spec.noise.sources else "none")]
        )
        if kind != "none"
    ]
    calculus = "Itô" if spec.noise.calculus == "ito" else "Stratonovich"
    at_each = (
        f" at each of {view.sweep.size:,} points of a grid over {_listed(list(view.sweep.names))}"
        if view.sweep.names
        else ""
    )
    verb = "ran" if view.dataset.attrs["complete"] else "planned (the run is partial)"
    sentences = [
        f"We {verb} {run.paths:,} path{'s' * (run.paths > 1)}{at_each}, "
        f"from t = 0 to {shown(run.t_end or 0, 10)}, by "
        f"{_listed([SCHEMES[name].title for name in used])}"
        + (f" with step{'s' * (len(steps) > 1)} {_listed(steps)}" if steps else "")
        + f", with seed {run.seed}."
    ]
    if kinds:
        reading = "" if spec.map else f", read in the {calculus} sense"
        shared = " All points share the same random numbers." * bool(view.sweep.names)
        sentences.append(f"The noise was {_listed(kinds)}{reading}.{shared}")
    if run.sampling == "sobol":
        sentences.append("Initial values came from a scrambled Sobol sequence.")
    if spec.space:
        sentences.append(
            f"Space was a grid of {' × '.join(map(str, spec.space.cells))} cells with no-flux "
            "boundaries; "
            "diffusion was solved by cosine transform and joined to the reaction by Strang "
            "splitting."
        )
    levels = {spec.persistence.threshold_of(name) for name in view.species}
    sentences.append(
        "A species counted as extinct on first reaching "
        + (f"{levels.pop():g}" if len(levels) == 1 else "its threshold")
        + ", with a barrier shift for crossings between steps" * bool(kinds and not spec.map)
        + (", and was then removed." if spec.persistence.absorb else ".")
    )
    if "zero_hit_fraction" in view and (view["zero_hit_fraction"][..., 0] > 0).any():
        sentences.append(f"Steps below zero were counted and handled by the rule “{run.at_zero}”.")
    sentences.append(f"Time averages start at t = {shown(run.burn_in, 10)}.")
    for statistic, sentence in [
        (
            "ms_rate_exact",
            "Mean-square rates are leading eigenvalues of the second-moment equations of the "
            "linearisation.",
        ),
        ("ms_rate_estimate", "They were checked by simulating it with resampling."),
        (
            "invasion_rate",
            "Invasion rates are time averages of the logarithmic growth rate along the community "
            "without each species.",
        ),
        (
            "step_check_paths",
            "Discretisation bias was estimated by repeating a sample of paths at half the step.",
        ),
    ]:
        sentences += [sentence] * (statistic in view)
    libraries = ", ".join(
        f"{name} {number}" for name, number in versions.items() if name != "ensembles"
    )
    sentences.append("Intervals are 95%: Student's for means and Wilson's for proportions.")
    return " ".join([*sentences, f"We used ensembles {versions['ensembles']} ({libraries})."])
