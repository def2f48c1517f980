"""Settle what a file leaves to the run: the step, the scheme and the number of paths."""

from contextlib import suppress
from dataclasses import replace

import sympy as sp

from ensembles.errors import ExperimentError, located
from ensembles.experiment.choices import Choices
from ensembles.experiment.loading import Experiment
from ensembles.model import functions as fn
from ensembles.model.algebra import symbols_of
from ensembles.model.equations import Model
from ensembles.model.scope import TIME
from ensembles.model.system import build_system
from ensembles.runner.plan import Plan, make_plan
from ensembles.runner.threads import Threads
from ensembles.schemes.choice import ADAPTIVE
from ensembles.schemes.weak2 import LOG_WEAK2, WEAK2
from ensembles.studies.pilot.ladder import ALLOWED_BIAS, Outlook, at_the_given_step, chosen_step

_PASSED = f"chosen by a pilot, for biases under {ALLOWED_BIAS} standard errors"


def settled(experiment: Experiment, threads: Threads) -> Experiment:
    """For a new store."""
    spec = experiment.spec
    if not spec.lacks_a_step and not spec.precision.named:
        return experiment
    plan = _with_a_scheme(experiment) if spec.lacks_a_step else make_plan(experiment)
    with located(source=experiment.source):
        outlook = (chosen_step if spec.lacks_a_step else at_the_given_step)(plan, threads)
    spec, choices = plan.system.spec, plan.system.experiment.choices
    if spec.precision.named:
        choices = replace(choices, most_paths=spec.run.paths, bias_shares=outlook.bias_shares)
    if spec.lacks_a_step:
        spec, choices = spec.running_with(dt=outlook.dt), replace(choices, dt=_PASSED)
        if outlook.excess > 1:
            choices = replace(
                choices,
                dt="the smallest that a pilot thought affordable",
                doubt=_doubt(outlook) + _other_ways(plan),
            )
    return replace(experiment, spec=spec.running_with(paths=outlook.paths), choices=choices)


def as_stored(experiment: Experiment, stored: Experiment) -> Experiment:
    """With what was settled when the store was made."""
    spec, earlier, choices = experiment.spec, stored.spec.run, stored.choices
    if spec.lacks_a_step and choices.dt:
        scheme = spec.run.scheme or (earlier.scheme if choices.scheme else None)
        spec = spec.running_with(dt=earlier.dt, scheme=scheme)
    if not spec.precision.named:
        if choices.most_paths:
            # These were [precision]'s to choose.
            left_out = {"paths", "keep_paths"} - experiment.spec.run.model_fields_set
            spec = spec.running_with(**{key: getattr(earlier, key) for key in left_out})
        return replace(experiment, spec=spec, choices=choices)
    most = spec.run.paths
    spec = spec.running_with(paths=min(most, earlier.paths))
    return replace(experiment, spec=spec, choices=replace(choices, most_paths=most))


def with_new_goals(experiment: Experiment, threads: Threads) -> Choices:
    """The step stays as it is, so its bias is held against the new half-widths."""
    spec = experiment.spec.running_with(paths=experiment.choices.most_paths)
    with located(source=experiment.source):
        outlook = at_the_given_step(make_plan(replace(experiment, spec=spec)), threads)
    return replace(experiment.choices, bias_shares=outlook.bias_shares)


def _with_a_scheme(experiment: Experiment) -> Plan:
    spec = experiment.spec

    def planned(scheme: str, reason: str) -> Plan:
        own = spec.running_with(scheme=scheme)
        return make_plan(replace(experiment, spec=own, choices=Choices(scheme=reason)))

    if spec.run.scheme or "scheme" in spec.sweep:
        return make_plan(experiment)
    models = build_system(experiment).models.values()
    if not any(model.white_sources for model in models):
        return make_plan(experiment)
    if not spec.space and all(map(_grows_per_capita, models)):
        # It refuses a start at zero.
        with suppress(ExperimentError):
            return planned(LOG_WEAK2.name, "chosen, as growth and noise are per capita")
    return planned(WEAK2.name, "chosen for its weak order of 2")


def _grows_per_capita(model: Model) -> bool:
    """Whether no species can reach zero or leave it, so that its logarithm moves gently."""
    if model.jumps or not model.populations or LOG_WEAK2.objection(model):
        return False
    at_zero = (model.log_growth(i).xreplace({model.state[i]: sp.S.Zero}) for i in model.populations)
    return not any(rate.has(sp.nan, sp.zoo) for rate in at_zero)


def _doubt(outlook: Outlook) -> str:
    dt, excess = outlook.dt, outlook.excess
    found = f"the bias of {outlook.worst} may still be {excess:.2g} times what it allows"
    if excess == float("inf"):
        found = "some paths still failed"
    return (
        f"The pilot found no affordable step that it could vouch for: at dt = {dt:.14g}, {found}. "
        "To go further, give a smaller dt yourself."
    )


def _other_ways(plan: Plan) -> str:
    models = [variant.setup.model for variant in plan.variants]
    if plan.system.spec.space:
        return ""
    switches = (part for model in models for f in model.drift for part in f.atoms(fn.Discontinuous))
    if any(TIME in symbols_of(part) for part in switches):
        return " A brief event needs no small step if it is in [jumps]."
    if not any(own.all_jumps or own.has_delays or ADAPTIVE.objection(own) for own in models):
        return ' Or use scheme = "adaptive".'
    return ""
