"""Which engine runs a problem."""

from ensembles.engines.adaptive import Adaptive
from ensembles.engines.engine import Engine
from ensembles.engines.exact_events import ExactEvents
from ensembles.engines.fixed_steps import FixedSteps
from ensembles.engines.space import InSpace
from ensembles.engines.state import Problem
from ensembles.schemes.update import StepScheme

FIXED_STEPS, IN_SPACE, ADAPTIVE, EXACT_EVENTS = FixedSteps(), InSpace(), Adaptive(), ExactEvents()


def engine_for(problem: Problem) -> Engine:
    """The one that the problem asks for, which may still object to it."""
    if problem.space:
        return IN_SPACE
    if isinstance(problem.scheme, StepScheme):
        return FIXED_STEPS
    return EXACT_EVENTS if problem.scheme.counts_events else ADAPTIVE
