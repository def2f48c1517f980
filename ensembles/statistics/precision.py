"""Hold estimates against the half-widths that [precision] asks for."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.constants import Constants
from ensembles.model.goals import Goal
from ensembles.runner.plan import Plan
from ensembles.statistics.intervals import chance_margin, half_width

# The attributes: a sentence, whether every goal was met, and how many paths would meet them.
VERDICT, IS_REACHED, PATHS_NEEDED = "precision", "precision_reached", "paths_needed"
FEWEST_PATHS = 1000
# Where bias takes more of a half-width than this, more paths are the wrong remedy.
_HOPELESS = 0.75
# So that one more round is mostly the last.
_SPARE = 1.1


def wanted_widths(
    goals: Sequence[Goal], constants: Constants, statistic: str, values: Floats
) -> Floats:
    """By (point, column), as `values` are; NaN where nothing is asked."""
    widths = np.full(values.shape, np.nan)
    for goal in (goal for goal in goals if goal.statistic == statistic):
        scale = abs(values[:, goal.columns]) if goal.is_relative else 1
        widths[:, goal.columns] = constants.evaluate((goal.half_width,)) * scale
    return widths


def paths_for(paths: int, used: float, bias: float) -> float:
    """If so many paths use one share of a half-width, and bias another."""
    room = 1 - bias if bias < _HOPELESS else 1
    return paths if used <= room else _SPARE * paths * min(used / room, 1e9) ** 2


def rounded_paths(needed: float, most: int) -> int:
    """Up, to two digits."""
    needed = min(max(needed, FEWEST_PATHS), most)
    unit = 10 ** max(int(math.log10(needed)) - 1, 0)
    return int(min(math.ceil(needed / unit) * unit, most))


def shares_of(sizes: Floats, widths: Floats) -> Floats:
    """0 where there is no size, or no width is asked."""
    with np.errstate(all="ignore"):
        return np.where((sizes > 0) & (widths >= 0), sizes / widths, 0)


def judged(plan: Plan, statistics: Mapping[str, Floats]) -> dict[str, str | int]:
    """The attributes of a finished run."""
    system, spec, choices = plan.system, plan.system.spec, plan.system.experiment.choices
    paths, names = spec.run.paths, ["any loss", *(subject.name for subject in system.subjects)]
    needed, shortfalls = float(paths), list[str]()
    for name in spec.precision.named:
        estimates = statistics.get(name, np.full((plan.sweep.size, len(names), 3), np.nan))
        widths = wanted_widths(system.goals, plan.constants, name, estimates[..., 0])
        # A spread at the level of rounding is none.
        spread = half_width(estimates) - 1e-12 * abs(estimates[..., 0])
        used, bias = shares_of(spread, widths), choices.bias_shares.get(name, 0.0)
        if (checked := statistics.get(f"{name}_bias")) is not None:
            sure = abs(checked[..., 0]) - chance_margin(checked)
            bias = max(bias, shares_of(np.where(widths > 0, sure, 0), widths).max())
        columns = [c for goal in system.goals if goal.statistic == name for c in goal.columns]
        if np.isnan(estimates[:, columns, 0]).any():
            shortfalls.append(f"{name} has no value, because every path failed")
        elif used.max() + bias > 1:
            point, column = np.unravel_index(used.argmax(), used.shape)
            enough = paths_for(paths, used.max(), bias)
            needed = max(needed, enough)
            remedy = f"about {rounded_paths(enough, 10**18):,} paths would reach it"
            if bias >= _HOPELESS:
                remedy = "it needs a smaller dt" + ", or dt left out" * (not choices.dt)
            elif np.isinf(used.max()) and name == "extinction_probability":
                remedy = (
                    "no loss was seen, so raise paths, ask for a number in place of a percentage, "
                    "or set rare_extinction = true in [analysis]"
                )
            elif np.isinf(used.max()):
                remedy = "a share of zero cannot be reached, so ask for a number"
            shortfalls.append(
                f"{name} of {names[column]}{plan.sweep.where(int(point))} has "
                f"±{half_width(estimates)[point, column]:.2g} from sampling, where "
                f"±{widths[point, column]:.2g} is asked and the step's bias may take "
                f"{100 * bias:.0f}% of that; {remedy}"
            )
    count = f"{paths:,} path{'s' * (paths > 1)}"
    verdict = f"The precision asked for was reached with {count}, the step's bias included."
    if shortfalls:
        stop = "at the cap of" if paths >= choices.most_paths else "with"
        verdict = f"The precision asked for was not reached {stop} {count}: "
        verdict += ". And ".join(shortfalls) + "."
    more = rounded_paths(needed, choices.most_paths) if needed > paths else paths
    return {VERDICT: verdict, IS_REACHED: int(not shortfalls), PATHS_NEEDED: max(more, paths)}
