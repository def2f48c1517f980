"""The methods paragraph."""

import json
from collections.abc import Iterator

from ensembles.model.algebra import symbols_in
from ensembles.model.scope import TIME
from ensembles.reporting.numbers import shown
from ensembles.schemes.choice import SCHEMES
from ensembles.schemes.gillespie import speeds_of
from ensembles.statistics.view import View
from ensembles.words import listed


def _extinction(view: View, is_noisy: bool) -> list[str]:
    persistence, observed = view.spec.persistence, view.watched[len(view.species) :]

    def level(name: str) -> str:
        written = persistence.threshold_of(name)
        return written if isinstance(written, str) else f"{written:g}"

    if not view.watched:
        return []
    if observed:
        rule = "Extinction meant " + " or ".join(
            f"{n} first reaching {level(n)}" for n in view.in_any
        )
        removal = "; the species in it were then removed."
    else:
        levels = set(map(level, view.species))
        rule = "A species counted as extinct on first reaching "
        rule += levels.pop() if len(levels) == 1 else "its threshold"
        removal = ", and was then removed."
    ways = {
        "a Brownian bridge" if SCHEMES[name].bridges and not view.spec.space else "a barrier shift"
        for name in view.by_point("scheme_used")
    }
    shift = f", with {' or '.join(sorted(ways))} for crossings between steps"
    shift *= is_noisy and not view.spec.map
    return [rule + shift + (removal if persistence.absorb else ".")]


def _surroundings(view: View) -> Iterator[str]:
    spec, model = view.spec, view.system.skeleton
    for name, own in spec.environment.items():
        start = "" if name in spec.initial else ", from its stationary law"
        if own.kind == "ou":
            yield f"{name} was an Ornstein–Uhlenbeck process, stepped exactly{start}."
        elif own.kind == "switching":
            count = len(own.values or ())
            yield f"{name} was a Markov chain of {count} regimes, with exact switch times{start}."
        else:
            how = "in steps" if own.between == "step" else "by linear interpolation"
            yield f"{name} followed a {'periodic ' * (own.repeat is not None)}table {how}."
    for name, jump in spec.jumps.items():
        when = "at random times" if jump.rate is not None else "on a schedule"
        yield f"The jump “{name}” was set to come {'on a condition' if jump.when else when}."
    if model.all_jumps and not spec.map and set(view.by_point("scheme_used")) != {"gillespie"}:
        bridged = ", by a Brownian bridge" * any(own.sources for own in view.system.models.values())
        yield f"Steps were cut at the time of each sudden change{bridged}."
        if {TIME, *model.state} & symbols_in(j.rate for j in model.jumps if j.rate is not None):
            yield "The rates of jumps were held through each step."
        if any(jump.condition is not None for jump in model.jumps):
            yield "Conditions were tested at the end of each step."
    if model.draws:
        yield f"Random draws were made afresh at each {'step or ' * bool(spec.map)}jump."
    if model.has_delays:
        yield "Delayed values came from each path's own history, which was constant before t = 0."
    if by_law := [name for name in spec.drawn if name not in spec.draw_columns]:
        yield f"Each path drew its own {listed(by_law)}."
    if rows := spec.draw_rows:
        yield f"Paths took {listed(list(spec.draw_columns))} from {rows:,} rows of values, in turn."


def _counting(view: View, used: list[str]) -> Iterator[str]:
    if "gillespie" in used:
        yield "Exact events followed the direct method (Gillespie 1977)."
        moving = {TIME, *speeds_of(view.system.skeleton)}
        if moving & symbols_in(event.rate for event in view.system.skeleton.events):
            yield "Rates that change in time were thinned from a bound (Lewis and Shedler 1979)."
    if "tau_leap" in used:
        yield "A leap drew Poisson numbers of events, capped at those present (Gillespie 2001)."


def methods(view: View) -> str:
    """A paragraph to paste into a paper."""
    spec, run = view.spec, view.spec.run
    versions = json.loads(view.dataset.attrs["versions"])
    used = list(dict.fromkeys(view.by_point("scheme_used")))
    steps = [
        shown(dt, 10)
        for dt in spec.sweep.get("dt", [run.dt])
        if dt and not set(used) <= {"map", "adaptive", "gillespie"}
    ]
    kinds = [
        kind
        for kind in spec.sweep.get(
            "noise", [spec.noise.kind or ("custom" if spec.noise.sources else "none")]
        )
        if kind != "none" and not (kind == "demographic" and view.is_counted.all())
    ]
    calculus = "Itô" if spec.noise.calculus == "ito" else "Stratonovich"
    at_each = (
        f" at each of {view.sweep.size:,} points of a grid over {listed(list(view.sweep.names))}"
        if view.sweep.names
        else ""
    )
    verb = "ran" if view.dataset.attrs["complete"] else "planned (the run is partial)"
    sentences = [
        f"We {verb} {run.paths:,} path{'s' * (run.paths > 1)}{at_each}, "
        f"from t = 0 to {shown(run.t_end or 0, 10)}, by "
        f"{listed([SCHEMES[name].title for name in used])}"
        + (f" with step{'s' * (len(steps) > 1)} {listed(steps)}" if steps else "")
        + f", with seed {run.seed}."
    ]
    if view.choices.dt:
        sentences.append(f"The step was {view.choices.dt}.")
    if kinds:
        reading = "" if spec.map else f", read in the {calculus} sense"
        shared = " All points share the same random numbers." * bool(view.sweep.names)
        sentences.append(f"The noise was {listed(kinds)}{reading}.{shared}")
    sentences += _counting(view, used)
    if run.sampling == "sobol":
        what = "Initial values" + " and drawn parameters" * bool(spec.drawn)
        sentences.append(f"{what} came from a scrambled Sobol sequence.")
    sentences += _surroundings(view)
    if spec.space:
        sentences.append(
            f"Space was a grid of {' × '.join(map(str, spec.space.cells))} cells with no-flux "
            "boundaries; "
            "diffusion was solved by cosine transform and joined to the reaction by Strang "
            "splitting."
        )
    sentences += _extinction(view, is_noisy=bool(kinds))
    if auxiliary := list(spec.auxiliary):
        names = f"variable{'s' * (len(auxiliary) > 1)} {listed(auxiliary)}"
        sentences.append(f"The auxiliary {names} could take any sign.")
    if "overdraw_fraction" in view:
        sentences.append("An event that asked for more than there was took what there was.")
    if (
        "zero_hit_fraction" in view
        and (view["zero_hit_fraction"][~view.is_counted, :, 0] > 0).any()
    ):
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
            "Invasion rates are top Lyapunov exponents of the absent species' linearised equations "
            "along each boundary community, with jackknife intervals for control variates "
            "(Lavenberg, Moeller and Welch 1982). Persistence was judged from their invasion graph "
            "(Hofbauer and Schreiber 2022; Hening and Nguyen 2018).",
        ),
        (
            "persisting_share",
            "For a sample of the drawn parameters, persistence was judged from the invasion graph "
            "(Hofbauer and Schreiber 2022).",
        ),
        (
            "time_average_parameter_share",
            "The influence of parameters was measured by partial rank correlations (Marino and "
            "others 2008), and their share of the variance from pairs of paths that share them "
            "(Janon and others 2014), both with jackknife intervals.",
        ),
        (
            "stationary_mean",
            "Stationary distributions pool all paths at the saved times after any burn-in, with "
            "jackknife intervals over 16 groups of paths.",
        ),
        (
            "rare_work",
            "Rare risks, mean extinction times and quasi-stationary laws came from weighted "
            "splitting of paths (Huber and Kim 1996), with jackknife intervals over at least 20 "
            "independent replicates.",
        ),
        (
            "final_mean_approximation_bias",
            "The diffusion was compared with whole individuals on a sample of paths.",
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
