"""Bad input that shows only when events are counted."""

import numpy as np

from ensembles.arrays import Floats
from ensembles.engines.state import PathState
from ensembles.errors import ExperimentError
from ensembles.model.equations import Model
from ensembles.schemes.firing import FAULT, FAULT_TIME, ROUNDING, Fault, faults_of
from ensembles.schemes.update import StepScheme


def refusal(fault: Fault, place: str) -> ExperimentError:
    key, species = f"{fault.table}.{fault.name}", fault.species
    if fault.is_undefined:
        cause = f"the rate is no number {place}, as with a root or a logarithm of less than zero"
        return ExperimentError(cause, f"{key}.rate")
    if not species:
        cause = f"the rate is negative {place}; if it is meant to stop at zero, write max(0, …)"
        return ExperimentError(cause, f"{key}.rate")
    advice = "round it with floor(…)"
    if fault.table == "jumps":
        advice += f", or let each survive by chance, as in binomial({species}, 0.5)"
    return ExperimentError(
        f"this is not a whole number {place}, and {species} counts individuals; {advice}",
        f"{key}.{'set' if fault.table == 'jumps' else 'change'}.{species}",
    )


def raise_faults(state: PathState) -> PathState:
    """The state, if none of its paths has met one."""
    if FAULT in state.carried and len(rows := np.flatnonzero(state.carried[FAULT] > 0)):
        fault = faults_of(state.problem.model)[int(state.carried[FAULT][rows[0]]) - 1]
        place = f"at t = {state.carried[FAULT_TIME][rows[0]]:.4g} in some path"
        if isinstance(state.problem.scheme, StepScheme) and not fault.species:
            place += ", perhaps because a leap went too far"
        raise refusal(fault, place)
    return state


def whole_starts(model: Model, values: Floats) -> Floats:
    """Starts by (path, variable), with what rounding left off the headcounts."""
    values = values.copy()
    for i in model.headcounts:
        whole = np.floor(values[:, i] + 0.5)
        is_broken = abs(values[:, i] - whole) > float(ROUNDING) * (1 + abs(whole) / 1000)
        if is_broken.any():
            name, event = model.names[i], next(e for e in model.events if e.change[i] != 0)
            raise ExperimentError(
                f"{values[is_broken.argmax(), i]:.12g} is not a whole number, and the event "
                f"{event.name} counts individuals of {name}; round it with floor(…), and for a "
                f'random start draw a parameter, as in {name} = "floor({name}0)"',
                f"initial.{name}",
            )
        values[:, i] = whole
    return values
