"""What schemes ask of a model. Each check gives its objection, or None."""

from ensembles.model.algebra import symbols_in, vanishes_at_zero
from ensembles.model.delays import pasts_in
from ensembles.model.equations import Model


def no_noise(model: Model) -> str | None:
    if model.white_sources:
        return (
            f"it solves equations without noise, and this model has {model.noise_kind} noise; "
            'use euler_maruyama or milstein, or set [noise] kind = "none"'
        )
    return None


def commuting_noise(model: Model) -> str | None:
    if pasts_in(model.noise_entries):
        return (
            "the noise has a delay, and Milstein's terms do not allow for one; use euler_maruyama"
        )
    if clash := model.clashing_sources:
        pair = f"noise sources {clash[0] + 1} and {clash[1] + 1}"
        if clash[1] >= model.white_sources:
            pair = "the noise and the environment that it depends on"
        return (
            f"{pair} do not commute, so Milstein would need Lévy areas to keep its order; "
            "use euler_maruyama"
        )
    return None


def noise_that_vanishes_at_zero(model: Model) -> str | None:
    for i in model.populations:
        name, x = model.names[i], model.state[i]
        if not all(vanishes_at_zero(coefficient, x) for coefficient in model.noise_of(i)):
            return (
                f"the {model.noise_kind} noise on {name} does not vanish at {name} = 0, so the "
                "true path can cross zero and has no logarithm; use euler_maruyama or milstein"
                f", or if {name} is no population, move it to [auxiliary]"
            )
    return None


def countable_events(model: Model) -> str | None:
    if not model.events:
        return "it counts events, and this model has no [events]"
    if model.noise_kind == "demographic" and model.correlation:
        return "events happen independently of one another; remove noise.correlation"
    in_events = symbols_in(e for event in model.events for e in (event.rate, *event.change))
    if in_events & model.shaken_parameters:
        return (
            "white noise on a parameter of an event would make its rate negative; give the "
            'rate an [environment] of kind = "ou" instead, as in beta*exp(w), and use tau_leap'
        )
    return None
