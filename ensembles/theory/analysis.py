"""All that theory says of an experiment at one set of parameters, as a labelled dataset."""

import json
import re
from typing import Any

import numpy as np
import xarray as xr

from ensembles.arrays import Floats
from ensembles.errors import ExperimentError, located, unknown
from ensembles.experiment import fields
from ensembles.experiment.loading import Experiment
from ensembles.experiment.syntax import canonical
from ensembles.model.constants import Constants, constants_for
from ensembles.model.equations import Model
from ensembles.model.scope import TIME
from ensembles.model.system import System, build_system
from ensembles.theory import interrupted, mean_square, noise_limits
from ensembles.theory.bifurcations import follow_branches, mean_square_rates
from ensembles.theory.equilibria import HEURISTIC, find_equilibria
from ensembles.theory.level_sets import level_notes, on_level_set
from ensembles.theory.linearisation import at_states, jacobians, linearise
from ensembles.theory.modes import cells_for_patterns, in_the_worst_mode, mode_rates
from ensembles.theory.reference import (
    choose,
    find_reference,
    kinds_of,
    left_out,
    objection,
    spectra,
)

Along = str | tuple[str, float, float]
Variables = dict[str, Any]


def analyse(experiment: Experiment, along: Along | None) -> xr.Dataset:
    """A swept parameter takes its value under [parameters], or else the sweep's first."""
    system = build_system(experiment)
    with located(source=experiment.source):
        given = _base_point(system)
        constants = constants_for(system, given, 1, lambda _: "")
        whole = max(system.models.values(), key=lambda m: m.white_sources > 0)
        if whole.has_delays:
            raise ExperimentError(
                "with a delay, eigenvalues do not decide stability; simulate it with `run`",
                "map" if whole.is_map else "drift",
            )
        if cause := objection(system, constants):
            raise ExperimentError(cause, "drift")
        notes = [*system.notes, *left_out(whole), *level_notes(system)]
        if drawn := system.spec.drawn:
            notes.append(f"Drawn parameters stand at their medians here: {', '.join(drawn)}.")
        model = on_level_set(system, whole)
        if experiment.sweep.parameters or len(system.models) > 1:
            point = [
                f"{name} = {constants.values[system.parameters[name]]:g}"
                for name in experiment.sweep.parameters
            ]
            point += [f"noise = {model.noise_kind}"] * (len(system.models) > 1)
            notes.append(f"The sweep is analysed at one point: {', '.join(point)}.")
        variables, reference = _equilibria(system, model, constants, notes)
        if whole.is_interrupted:
            notes.append(_how_far_rates_go(whole))
        elif model.sources:
            variables |= _noise(system, model, given, constants, reference, notes)
        attributes = {"title": system.spec.title, "is_map": int(model.is_map)}
        if along is not None:
            name, start, stop = _parse_along(system, along)
            with np.errstate(all="ignore"):
                variables |= _branches(system, model, given, name, start, stop)
            attributes["along"] = name
    attributes["notes"] = json.dumps(notes, ensure_ascii=False)
    labels = {"species": list(model.names), "is_population": ("species", model.is_population)}
    dataset = xr.Dataset(variables, labels, attributes)
    # netCDF has no complex numbers, so there they are text with all their digits.
    dataset["eigenvalues"].encoding["dtype"] = "U64"
    return dataset


def _how_far_rates_go(model: Model) -> str:
    if cause := interrupted.objection(model):
        return f"Mean-square rates are not given: {cause}."
    return (
        "Mean-square rates allow for every regime, jump and draw, and are given where all of "
        "those leave the state at rest. For the noise at which one passes zero, use --along."
    )


def _base_point(system: System) -> dict[str, float]:
    spec = system.spec
    return {
        name: value
        if isinstance(value := spec.parameters.get(name), float)
        else spec.sweep[name][0]
        for name in system.experiment.sweep.parameters
    }


def _equilibria(
    system: System, model: Model, constants: Constants, notes: list[str]
) -> tuple[Variables, Floats]:
    found = find_equilibria(model, constants)
    exists, reference = found.exists[0], choose(system, constants, found)[0]
    states, kinds = found.states[0, exists], kinds_of(model, constants, found)[0, exists]
    values = np.sort_complex(spectra(model, constants, found)[0, exists])[:, ::-1]
    rows = constants.take(np.zeros(len(states), dtype=np.int64))
    variables: Variables = {
        "state": (("equilibrium", "species"), states),
        "eigenvalues": (("equilibrium", "eigenvalue"), values),
        "kind": ("equilibrium", kinds),
        "stable": ("equilibrium", kinds == "sink"),
        "dimension": ("equilibrium", found.dimensions[0, exists]),
        "is_reference": ("equilibrium", (states == reference).all(axis=1)),
        "ms_rate": ("equilibrium", mean_square_rates(system, model, constants, found)[0, exists]),
    }
    notes += [] if found.complete else [HEURISTIC]
    if system.observables:
        totals = {x: np.nan for x in system.skeleton.state if x not in model.state}
        known = rows.adding(
            {TIME: 0.0, **totals, **dict(zip(model.equilibrium, reference, strict=True))}
        )
        observed = at_states(tuple(system.observables.values()), model, known, states)
        variables["observed"] = ("equilibrium", "observable"), observed
        variables["observable"] = list(system.observables)
    if space := system.spec.space:
        mobility = constants.evaluate(system.mobility)[0, system.skeleton.in_core]
        matrices = jacobians(model.drift, model, rows, states)
        rates = [mode_rates(matrix, mobility, space) for matrix in matrices]
        for own, matrix, spectrum, kind in zip(rates, matrices, values, kinds, strict=True):
            # A conserved total cannot grow.
            own.flat[0] = spectrum[0].real
            if kind == "sink" and (cells := cells_for_patterns(matrix, mobility, space)):
                notes.append(
                    "Warning: a uniform state has a Turing instability to waves that are too "
                    f"short for this grid. Try cells = {cells}."
                )
        axes = ("equilibrium", *(f"mode{i + 1}" for i in range(len(space.cells))))
        variables["mode_rate"] = axes, np.reshape(rates, (len(states), *space.cells))
    return variables, reference


def _noise(
    system: System,
    model: Model,
    given: dict[str, float],
    constants: Constants,
    reference: Floats,
    notes: list[str],
) -> Variables:
    if np.isnan(reference).any():
        found = find_reference(system, constants, lambda _: "", required=False)
        notes += [note for note in found.notes if note not in notes]
        return {}
    if not model.is_autonomous or len(reference) > mean_square.MOST_SPECIES:
        notes.append(
            "Mean-square rates need noise that does not depend on t, and at most "
            f"{mean_square.MOST_SPECIES} species."
        )
        return {}
    at_reference = dict(zip(model.equilibrium, reference, strict=True))
    constants = constants.adding(at_reference)
    linear = linearise(model, constants, reference[None])
    if not linear.noise_vanishes[0]:
        has_colour = system.skeleton.has_coloured_noise
        notes.append(
            f"Mean-square stability does not apply: {interrupted.COLOURED}."
            if has_colour
            else f"Mean-square stability does not apply: the {model.noise_kind} noise does not "
            "vanish at x*."
        )
        covariance = mean_square.stationary_covariance(linear)[0]
        variables = {"linear_noise_covariance": (("species", "other_species"), covariance)}
        return (
            {} if np.isnan(covariance).any() else variables | {"other_species": list(model.names)}
        )
    if not linear.has_mean_square_rate[0]:
        notes.append(
            "Mean-square stability does not apply: the equations have no derivative at x*."
        )
        return {}
    return {
        "ms_rate_bound": in_the_worst_mode(
            mean_square.diagonal_bound, system, model, constants, reference[None]
        )[0],
        **noise_limits.intensity_limits(system, model, given, reference),
        **noise_limits.scheme_limits(system, model, linear, notes),
    }


def _parse_along(system: System, along: Along) -> tuple[str, float, float]:
    parts: Any = along
    if isinstance(along, str):
        if not (match := re.fullmatch(r"([^=]+)=([^:]+):([^:]+)", along)):
            raise ExperimentError("expected name=from:to, such as beta=0.05:3", "--along")
        parts = match.groups()
    try:
        start, stop = sorted(map(fields.number, parts[1:]))
    except ValueError as error:
        raise ExperimentError(str(error), "--along") from None
    names = {canonical(name): name for name in system.parameters}
    if canonical(parts[0]) not in names:
        raise ExperimentError(unknown("parameter", parts[0], system.parameters), "--along")
    if start == stop:
        raise ExperimentError("the two ends are the same", "--along")
    return names[canonical(parts[0])], start, stop


def _branches(
    system: System, model: Model, given: dict[str, float], name: str, start: float, stop: float
) -> Variables:
    sections, events = follow_branches(system, model, given, name, start, stop)
    n, width = len(model.state), max(1, *(len(section.states) for section in sections))
    states = np.full((len(sections), width, n), np.nan)
    rates, ms_rates = np.full((2, len(sections), width), np.nan)
    for i, section in enumerate(sections):
        count = len(section.states)
        states[i, :count], rates[i, :count] = section.states, section.fastest
        ms_rates[i, :count] = section.ms_rates
    return {
        "along": [section.value for section in sections],
        "branch_state": (("along", "root", "species"), states),
        "branch_growth_rate": (("along", "root"), rates),
        "branch_ms_rate": (("along", "root"), ms_rates),
        "bifurcation_kind": ("bifurcation", np.array([event.kind for event in events], dtype=str)),
        "bifurcation_value": ("bifurcation", np.array([event.value for event in events])),
        "bifurcation_state": (
            ("bifurcation", "species"),
            np.reshape([event.state for event in events], (-1, n)),
        ),
    }
