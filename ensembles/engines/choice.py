"""Which engine runs a problem."""

from ensembles.engines.adaptive import Adaptive
from ensembles.engines.engine import Engine
from ensembles.engines.fixed_steps import FixedSteps
from ensembles.engines.space import InSpace
from ensembles.engines.state import Problem
from ensembles.schemes.update import StepScheme

FIXED_STEPS, IN_SPACE, ADAPTIVE = FixedSteps(), InSpace(), Adaptive()


def engine_for(problem: Problem) -> Engine:
    """The one that the problem asks for, which may still object to it."""
    if problem.space:
        return IN_SPACE
    return FIXED_STEPS if isinstance(problem.scheme, StepScheme) else ADAPTIVE
