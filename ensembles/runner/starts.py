"""Initial values. Path i's depend on the seed and on i alone."""

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Flags, Floats, Integers
from ensembles.experiment.schema import Space
from ensembles.kernel.evaluator import evaluate
from ensembles.kernel.streams import Purpose, uniforms
from ensembles.model import functions as fn
from ensembles.model.columns import pick
from ensembles.model.constants import Constants
from ensembles.model.environment import weighted_index
from ensembles.model.equations import Model
from ensembles.model.laws import Law
from ensembles.model.scope import COORDINATES, numbered
from ensembles.model.system import Start, System
from ensembles.runner.parameters import path_constants
from ensembles.runner.sampling import start_shares
from ensembles.schemes.update import Stages
from ensembles.theory.modes import cell_centres

_FIELD_MODES = 24


def initial_values(
    system: System, constants: Constants, paths: range, twins: bool = False
) -> Floats:
    """Starts with shape (species, points × paths), then the cells of a spatial model.

    `twins` have the paths' parameters, and luck of their own.
    """
    space, state = system.spec.space, system.skeleton.state
    rows, grid = constants.size * len(paths), tuple(space.cells) if space else ()
    cells = math.prod(grid)
    own = path_constants(system, constants, paths)
    values = dict(own.repeated(cells).values)
    if space:
        centres = np.meshgrid(*cell_centres(space), indexing="ij")
        values |= {s: np.tile(c.ravel(), rows) for s, c in zip(COORDINATES, centres, strict=False)}
    for i, usual in start_shares(system, paths).items():
        kind, seed = system.starts[i].distribution, system.spec.run.seed
        stream = (Purpose.SENSITIVITY if twins else Purpose.INITIAL, i)
        shares = uniforms(seed, stream, np.array(paths), 1)[0] if twins else usual
        if space and kind == "random_field":
            draws = _smooth_fields(seed, stream, np.array(paths), space).ravel()
        else:
            draws = np.repeat(_normal(shares) if kind.endswith("normal") else shares, cells)
        values[_draws(system)[i]] = np.tile(draws, constants.size)
    starts = evaluate(state, values, rows * cells, _stages(system), own.varying)
    return starts.reshape(len(state), rows, *grid)


def floored(model: Model, starts: Floats) -> tuple[Floats, Flags]:
    """Starts by (path, variable, …) with a normal's lower tail set to zero, and where that was."""
    clipped = starts < 0
    clipped[:, [variable.may_be_negative for variable in model.variables]] = False
    return np.where(clipped, 0.0, starts), clipped


def _draws(system: System) -> tuple[sp.Symbol, ...]:
    return numbered("u", len(system.spec.variables))


@lru_cache(maxsize=16)
def _stages(system: System) -> Stages:
    state, draws = system.skeleton.state, _draws(system)
    return tuple((state[i], _transform(start, draws[i])) for i, start in system.starts.items())


def _transform(start: Start, draw: sp.Symbol) -> sp.Expr:
    if start.distribution == "fixed":
        return start.arguments[0]
    if start.distribution == "regime":
        count = len(start.arguments) // 2
        return pick(weighted_index(start.arguments[count:], draw), start.arguments[:count])
    if start.distribution == "random_field":
        low, high = start.arguments
        return low + (high - low) * (1 + fn.Tanh(draw)) / 2
    return Law(start.distribution, start.arguments).value(draw)


def _normal(shares: Floats) -> Floats:
    from scipy.special import ndtri

    return np.asarray(ndtri(shares))


def _smooth_fields(seed: int, stream: tuple[int, ...], paths: Integers, space: Space) -> Floats:
    """Cosine series with random weights that fall off as 1/(1 + k), the same on any grid."""
    from scipy.fft import idctn

    modes = (_FIELD_MODES,) * len(space.cells)
    decay = 1 / (1 + np.sqrt((np.indices(modes) ** 2).sum(axis=0)))
    shares = uniforms(seed, stream, paths, decay.size).T
    weights = (2 * shares.reshape(-1, *modes) - 1) * decay / np.sqrt((decay**2).sum())
    axes = tuple(range(1, len(modes) + 1))
    return np.asarray(idctn(weights, s=space.cells, axes=axes, norm="forward"))
