"""How much noise, and how large a step, mean-square stability can bear."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.algebra import symbols_in
from ensembles.model.constants import constants_for
from ensembles.model.equations import Model
from ensembles.model.laws import used_by
from ensembles.model.system import System
from ensembles.schemes.choice import choose_scheme
from ensembles.theory import mean_square
from ensembles.theory.linearisation import Linearisation
from ensembles.theory.modes import in_the_worst_mode

# These searches take dozens of eigenvalue problems each.
_MOST_SPECIES = 12


def intensity_limits(
    system: System, model: Model, given: dict[str, float], reference: Floats
) -> dict[str, Any]:
    """For each parameter of the noise alone, the others fixed: the value at which, raised from
    zero, stability is lost, and that at which the diagonal Lyapunov condition stops proving it.
    """
    in_noise = symbols_in(model.noise_entries)
    elsewhere = symbols_in(chain(model.drift, *model.correlation))
    elsewhere = elsewhere.union(*map(used_by, system.definitions.values()))
    names = [name for name, symbol in system.parameters.items() if symbol in in_noise - elsewhere]
    if not names or len(reference) > _MOST_SPECIES:
        return {}

    def rate(measure: Callable[[Linearisation], Floats], name: str, values: Floats) -> Floats:
        varied = constants_for(system, {**given, name: values}, len(values), lambda _: "")
        varied = varied.adding(dict(zip(model.equilibrium, reference, strict=True)))
        states = np.tile(reference, (len(values), 1))
        return in_the_worst_mode(measure, system, model, varied, states)

    limits = {
        variable: ("intensity", [_first_root(partial(rate, measure, name)) for name in names])
        for variable, measure in [
            ("exact_noise_limit", mean_square.exact_rate),
            ("sufficient_noise_limit", mean_square.diagonal_bound),
        ]
    }
    return {"intensity": names, **limits}


def _first_root(rate: Callable[[Floats], Floats]) -> float:
    """Where a rate stops being negative: NaN if it is not so at zero, ∞ if it stays so."""
    grid = np.append(0, np.logspace(-12, 6, 19))
    for _ in range(16):
        rates = rate(grid)
        if (rates < 0).all():
            return np.inf
        first = int(np.argmin(rates < 0))
        if first == 0 or np.isnan(rates[first]):
            return np.nan
        grid = np.linspace(grid[first - 1], grid[first], 6)
    return float(grid.mean())


def scheme_limits(
    system: System, model: Model, linear: Linearisation, notes: list[str]
) -> dict[str, Any]:
    """Each scheme's largest stable step, and its rate at the file's steps."""
    if model.is_map or system.spec.space or len(model.state) > _MOST_SPECIES:
        return {}
    spec, rate = system.spec, mean_square.exact_rate(linear)[0]
    schemes = ["euler_maruyama", *([] if model.clashing_sources else ["milstein"]), "weak2"]
    limits = [mean_square.step_limit(linear, scheme)[0] for scheme in schemes]
    variables: dict[str, Any] = {"scheme": schemes, "step_limit": ("scheme", limits)}
    if (steps := spec.sweep.get("dt", [spec.run.dt])) != [None]:
        rates = [[mean_square.scheme_rate(linear, s, dt)[0] for dt in steps] for s in schemes]
        variables |= {"dt": steps, "scheme_rate": (("scheme", "dt"), rates)}
        used = spec.sweep.get("scheme", [spec.run.scheme or choose_scheme(model, None)[0].name])
        notes += [
            f"Warning: at dt = {dt:g}, {scheme} and the equation disagree on mean-square stability."
            for scheme, row in zip(schemes, rates, strict=True)
            for dt, own in zip(steps, row, strict=True)
            if scheme in used and own * rate < 0
        ]
    return variables
