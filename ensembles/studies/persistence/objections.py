"""Where the theory of invasion rates does not apply, or the ensemble speaks against a verdict."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from ensembles.model.algebra import symbols_in
from ensembles.model.variables import AtZero
from ensembles.runner.setup import Setup
from ensembles.statistics.verdicts import DIES_OUT, PERSISTS
from ensembles.studies.persistence.ensemble import Record
from ensembles.studies.persistence.setting import Setting, acting_part
from ensembles.theory.faces import as_flags, members_of
from ensembles.words import percent

MOST_SPECIES = 50
_FEW = 0.05
# The run is long enough to show a decline once it spans so many of the slowest time scale.
_LONG_RUN = 50


def to_the_experiment(setup: Setup) -> str | None:
    if len(setup.model.populations) > MOST_SPECIES:
        return f"they are simulated for up to {MOST_SPECIES} species"
    if setup.spec.space:
        return "in space, growth when rare is no simple time average"
    if setup.scheme.counts_events:
        return "with whole individuals, chance can take a species whatever its growth when rare"
    model = acting_part(setup.model)[0]
    if model.has_delays:
        return "with a delay, growth when rare is no simple time average"
    for jump in (jump for jump in model.jumps if jump.pace is None):
        if jump.schedule:
            return f"the jump {jump.name} comes at listed times, which have no long run"
        return f"the jump {jump.name} comes on a condition, so it has no rate to average"
    others = {own.symbol for own in model.environments}
    if (symbols_in(model.draws) - others).intersection(model.state):
        return "a random draw depends on the state, as demographic noise does"
    return None


def to_a_short_survey(setting: Setting, point: int) -> str:
    name = setting.model.environments[setting.renewal_rates[point].argmin()].name
    return f"the environment {name} changes too slowly, beside the species, to be averaged over"


def to_the_equations(setting: Setting, point: int, faces: Sequence[int]) -> str | None:
    model, whole, names = setting.model, setting.wholes[point], setting.model.names
    for own in compress(model.environments, np.isnan(setting.renewal_rates[point])):
        return f"the environment {own.name} never forgets its start, so it has no one long run"
    if np.isnan(setting.periods[point]):
        return "the forcing is not periodic, so there is no long run"
    for i in members_of(whole):
        if (setting.starts[point, :, i] < 0).any():
            return f"{names[i]} starts below zero, so it is no population"
        if setting.faces.is_driven_through_zero[point, i]:
            what = "mean change by drift and jumps" if model.jumps else "drift"
            return f"the {what} of {names[i]} is negative at zero, so it can be lost at a stroke"
        if model.is_map and setting.is_shaken[point, i]:
            return "normal noise can make a map's growth factor negative"
        is_stubborn = any(setting.faces.boundary(f).has_stubborn_noise[point, i] for f in faces)
        # An inflow keeps a species off zero in the long run, unless zero takes or passes it.
        is_fed = setting.faces.closure(point, 0) >> i & 1
        is_exposed = model.variables[i].at_zero in (AtZero.ABSORB, AtZero.ALLOW)
        if is_stubborn or (is_fed and is_exposed and setting.faces.is_shaken_at_zero[point, i]):
            return (
                f"the {model.noise_kind} noise on {names[i]} does not shrink in proportion "
                f"to {names[i]}"
            )
    return None


def to_failures(record: Record) -> str:
    share = percent(record.failed)
    return f"{share} of the paths became infinite or NaN, and the theory needs bounded ones."


def from_the_ensemble(
    setting: Setting, point: int, record: Record, slowest: float, i: int, verdict: str
) -> str | None:
    """`slowest` is the least size of any invasion rate at the point."""
    name, acting = setting.model.names[i], np.flatnonzero(setting.is_acting)
    is_there = as_flags(setting.wholes[point], setting.count)
    went_below = record.went_below[acting[: setting.count]][is_there].max()
    at_zero, kept = record.at_zero[acting[i]], record.kept[acting[i]]
    opening = f"By invasion rates {name} {verdict}, but"
    if record.failed and not (setting.model.is_map and went_below):
        return to_failures(record)
    if verdict in (PERSISTS, DIES_OUT) and setting.model.is_map and went_below:
        return f"{opening} the map went below zero in {percent(went_below)} of the paths."
    if verdict == PERSISTS and at_zero > _FEW and not setting.setup.spec.persistence.absorb:
        is_fed = setting.faces.closure(point, 0) >> i & 1
        if not is_fed or setting.model.variables[i].at_zero is AtZero.ABSORB:
            return f"{opening} it ended at exactly zero in {percent(at_zero)} of the paths."
    slowest = min(slowest, setting.slowest_events[point])
    is_started = setting.starts[point, :, i].any()
    if verdict == DIES_OUT and is_started and kept > 0.5 and slowest * setting.t_end > _LONG_RUN:
        return f"{opening} {percent(kept)} of the paths kept it through a run long enough to tell."
    return None
