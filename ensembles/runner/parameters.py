"""Each path's own constants. Path i's draws depend on the seed and on i alone."""

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.kernel.evaluator import evaluate
from ensembles.model.constants import Constants, check_constants, regime_shares
from ensembles.model.equations import Vector
from ensembles.model.laws import STANDARD, Law
from ensembles.model.system import System
from ensembles.runner.sampling import parameter_shares

# Among constants whose parameters have been drawn, so that they are not drawn again.
_PATH = sp.Symbol("path")


def path_constants(system: System, constants: Constants, paths: range) -> Constants:
    """A point for each of the paths at each of the given points."""
    own = constants.repeated(len(paths))
    if not system.by_path or _PATH in own.values:
        return own
    numbers = np.tile(np.arange(paths.start, paths.stop), constants.size)
    shares = parameter_shares(system, paths)
    own = own.adding({_PATH: numbers})
    for name, definition in system.definitions.items():
        if (symbol := system.parameters[name]) not in system.by_path:
            continue
        if not isinstance(definition, Law):
            [value] = _evaluated((definition,), own)
        elif definition.rows:
            value = np.array(definition.rows)[numbers % len(definition.rows)]
        else:
            unit = np.tile(shares[name], constants.size)
            standard = definition.standardised(unit, _evaluated(definition.arguments, own))
            [value] = _evaluated((definition.value(STANDARD),), own.adding({STANDARD: standard}))
        own = own.adding({symbol: value})

    def where(row: int) -> str:
        drawn = (f"{n} = {own.values[system.parameters[n]][row]:g}" for n in system.spec.drawn[:8])
        return f" for the draw of path {numbers[row]} ({', '.join(drawn)})"

    check_constants(system, own, where)
    return own.adding(regime_shares(system, own, where))


def drawn_values(system: System, constants: Constants) -> Floats:
    """By (path, drawn parameter)."""
    return constants.evaluate(tuple(system.parameters[name] for name in system.spec.drawn))


def _evaluated(expressions: Vector, constants: Constants) -> Floats:
    """By the kernel, whose bits are the same on every worker."""
    return evaluate(expressions, constants.values, constants.size, (), constants.varying)
