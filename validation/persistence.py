"""Hold persistence verdicts and invasion rates against generated models.

python -m validation.persistence [models in each family]
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import ensembles
from validation import families, interrupted
from validation.families import UNDECIDED, Case, in_other_units
from validation.tally import tabulate

Family = Callable[[np.random.Generator], Case]
# A family's place seeds its models.
FAMILIES: tuple[Family, ...] = (
    families.competitors,
    families.food_webs,
    families.two_compartments,
    families.saturating_responses,
    families.maps,
    interrupted.seasons_and_catastrophes,
    interrupted.switching_competitors,
    interrupted.pulses,
)
CLEAR_MARGIN = 0.02
# An interval this narrow is rounding alone: the rate is exact, and has no chance of missing.
_EXACT = 1e-6
_UNITS = ((1e6, 1e6), (1e-6, 1e-6), (1e6, 1e-6), (1e-6, 1e6))
_COLUMNS = (
    "models",
    "right",
    "wrong",
    "clear",
    "undecided",
    "sampled",
    "covered",
    "exact",
    "missed",
    "rescaled",
    "changed",
)


def run(experiment: dict[str, Any]) -> xr.Dataset:
    others = dict.fromkeys(("step_check", "stability", "attractors"), False)
    with warnings.catch_warnings(action="ignore"):
        return ensembles.run(experiment | {"analysis": others}, workers=1)


def generated(family: Family, number: int) -> Case:
    return family(np.random.default_rng([FAMILIES.index(family), number]))


def score(case: Case, found: xr.Dataset) -> Counter[str]:
    counts = Counter(models=1)
    for name, fate in case.fates.items():
        verdict = found.persistence_verdict.sel(species=name).item()
        counts["right"] += verdict == fate
        counts["wrong"] += verdict not in (fate, UNDECIDED)
        if fate != UNDECIDED and case.margin > CLEAR_MARGIN:
            counts["clear"] += 1
            counts["undecided"] += verdict == UNDECIDED
        members = frozenset(found.boundary_community.sel(species=name).item().split(" + "))
        if (truth := case.rates.get((name, members - {"none"}))) is not None:
            _, low, high = found.summary.sel(statistic="invasion_rate", subject=name).values
            is_exact = bool(high - low < _EXACT)
            counts["exact" if is_exact else "sampled"] += 1
            counts["missed" if is_exact else "covered"] += bool(low <= truth <= high) != is_exact
    return counts


def check(family: Family, number: int) -> Counter[str]:
    """Every fourth model is run again in other units, with its species in reverse."""
    case = generated(family, number)
    found = run(case.experiment)
    counts = score(case, found)
    if number % 4 == 0:
        other = run(in_other_units(case.experiment, *_UNITS[number // 4 % len(_UNITS)]))
        counts["rescaled"] += len(case.fates)
        counts["changed"] += int(
            (
                other.persistence_verdict != found.persistence_verdict.sel(species=other.species)
            ).sum()
        )
    return counts


def main(models: int = 200) -> int:
    checks = {family.__name__: partial(check, family) for family in FAMILIES}
    total = tabulate(checks, models, _COLUMNS, ("wrong", "undecided", "missed", "changed"))
    coverage = total["covered"] / total["sampled"]
    print(f"\nUndecided: {total['undecided'] / total['clear']:.1%}. Coverage: {coverage:.1%}.")
    is_faultless = not (total["wrong"] or total["missed"] or total["changed"])
    return int(
        not (
            is_faultless
            and total["undecided"] <= 0.05 * total["clear"]
            and 0.93 <= coverage <= 0.98
        )
    )


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
