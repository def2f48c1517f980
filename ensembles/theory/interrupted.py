"""Growth rates about a state that every regime, jump and draw leaves at rest.

Each regime k has its own second moments Mₖ, which the chain passes on (Mariton 1990). A jump with
the Jacobian C takes M to E[C M Cᵀ]. Means over draws are by Gaussian quadrature.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import sympy as sp

from ensembles.arrays import Flags, Floats
from ensembles.model.algebra import symbols_in
from ensembles.model.chains import reaches
from ensembles.model.constants import Constants
from ensembles.model.draws import Draw, Gauss, Unit, Wait
from ensembles.model.equations import Model
from ensembles.model.scope import TIME, numbered
from ensembles.model.system import System
from ensembles.theory import mean_square
from ensembles.theory.linearisation import Linearisation, at_states, linearise
from ensembles.theory.lyapunov import interacting_groups

COLOURED = "an Ornstein–Uhlenbeck environment leaves the second moments no closed equations"
_MOST_ROWS, _MOST_DRAWS = 600, 3
# By the number of draws: the nodes for each. The rule is checked against one with half as many.
_NODES = {0: 2, 1: 128, 2: 64, 3: 32}


@dataclass(frozen=True)
class Rates:
    """By state; NaN where the state is not at rest, or has no derivative."""

    mean_square: Floats
    # NaN also where variables act on one another, as then there is no formula.
    exponent: Floats
    # How far the quadrature may be off in the exponent.
    doubt: Floats


def objection(model: Model) -> str | None:
    """Why a model has no exact rate, whatever the state."""
    flow, count = _between_jumps(model), len(model.core.state)
    regimes = math.prod(len(switch.values) for switch in model.switches)
    schedules = {jump.schedule for jump in flow.jumps if jump.schedule}
    switching = {switch.symbol for switch in model.switches}
    in_jumps = symbols_in(entry for jump in flow.jumps for entry in jump.expressions)
    causes = {
        COLOURED: model.has_coloured_noise,
        "a jump comes on a condition or at listed times": any(j.pace is None for j in flow.jumps),
        "a jump depends on t": TIME in in_jumps,
        "the jumps have more than one schedule": len(schedules) > 1,
        "a map's jumps depend on the regime, or are not a whole number of steps apart": model.is_map
        and (
            switching & in_jumps
            or any(s.period.is_Number and s.period % 1 for s in schedules if s.period)
        ),
        f"the exact rate needs continuous draws, and at most {_MOST_DRAWS} of them": (
            len(model.draws) > _MOST_DRAWS
            or not all(isinstance(draw, Unit | Gauss | Wait) for draw in model.draws)
        ),
        f"regimes times pairs of variables are over {_MOST_ROWS}": (
            regimes * count * (count + 1) / 2 > _MOST_ROWS
        ),
    }
    return next((cause for cause, holds in causes.items() if holds), None)


def rates_at(system: System, core: Model, constants: Constants, states: Floats) -> Rates:
    """`core` brings the conserved totals. `constants` has a point for each state."""
    model = system.models[core.noise_kind]
    flow = replace(_between_jumps(model), totals=core.totals)
    nodes, rows = _NODES[len(model.draws)], []
    for point, state in enumerate(states):
        here = constants.take(np.array([point]))
        at = partial(_rates, model, flow, here, state, _regimes_met(system, here))
        with np.errstate(all="ignore"):
            fine = at(nodes)
            rows.append((fine, at(nodes // 2) if model.draws else fine))
    (rate, exponent), (rough_rate, rough_exponent) = np.reshape(rows, (-1, 2, 2)).transpose(1, 2, 0)
    rate = np.where(np.isclose(rate, rough_rate, 1e-7, 1e-12), rate, np.nan)
    with np.errstate(invalid="ignore"):
        doubt = np.nan_to_num(abs(exponent - rough_exponent)) + 1e-9 * abs(exponent)
    return Rates(rate, np.where(np.isnan(rate), np.nan, exponent), np.nan_to_num(doubt, posinf=0))


@lru_cache(maxsize=32)
def _between_jumps(model: Model) -> Model:
    """The core's variables, with the regimes and the draws left as symbols for constants."""
    named = dict(zip(model.draws, numbered("node", len(model.draws)), strict=True))
    return model.with_tables_in_time.rewritten(lambda e: e.xreplace(named)).among(model.in_core)


def _regimes_met(system: System, constants: Constants) -> Flags:
    """Of the joint chain. One that is left for good may still carry the mean square."""
    model, is_met = system.skeleton, np.ones(1, dtype=bool)
    for switch in model.switches:
        start, own = (
            system.starts[model.state.index(switch.symbol)],
            constants.evaluate(switch.shares)[0] > 0,
        )
        if start.distribution == "fixed":
            first = tuple(switch.has_value(start.arguments[0], value) for value in switch.values)
            rates = constants.evaluate(sum(switch.rates, ())).reshape(len(own), -1)
            own = reaches(rates)[constants.evaluate(first)[0] > 0].any(axis=0)
        is_met = np.outer(is_met, own).ravel()
    return is_met


def _rates(
    model: Model, flow: Model, constants: Constants, state: Floats, is_met: Flags, nodes: int
) -> tuple[float, float]:
    from scipy.linalg import block_diag, expm  # Slow to import.

    switching, shares, known, weights = _cases(model, constants, nodes)
    states = np.tile(state, (known.size, 1))
    linear, regimes = linearise(flow, known, states), len(shares)
    landings = [
        _landing(flow, tuple(map(j.value_of, flow.state)), known, states) for j in flow.jumps
    ]
    if not (_rests(flow, known, linear) and all(landings)):
        return np.nan, np.nan

    def by_regime(values: Floats) -> Floats:
        return np.asarray(
            np.tensordot(weights, values.reshape(regimes, len(weights), *values.shape[1:]), (0, 1))
        )

    def blocks(own: Linearisation) -> Floats:
        return np.asarray(block_diag(*by_regime(mean_square.moment_operator(own))))

    operator = blocks(linear)
    size, period = len(operator) // regimes, 0.0
    unit, logs = np.eye(len(operator)), by_regime(_own_growth(linear))
    pulse = unit
    for jump, landing in zip(flow.jumps, filter(None, landings), strict=True):
        pace = by_regime(at_states((jump.pace,), flow, known, states))
        logs += np.where(pace > 0, pace * by_regime(_own_growth(landing)), 0)
        if jump.schedule:
            pulse, period = blocks(landing) @ pulse, 1 / pace.item(0)
            continue
        change = pace.repeat(size)[:, None] * (blocks(landing) - unit)
        operator = expm(change) @ operator if flow.is_map else operator + change
    if flow.is_map:
        operator = np.kron(expm(switching).T, np.eye(size)) @ operator
    else:
        operator += np.kron(switching.T, np.eye(size))
    lasting = np.ix_(*[is_met.repeat(size)] * 2)
    rate = _leading_rate(operator[lasting], pulse[lasting], period, flow.is_map)
    is_known = not _has_loops([linear, *filter(None, landings)])
    return rate, float((shares[shares > 0] @ logs[shares > 0]).max()) if is_known else np.nan


def _cases(
    model: Model, constants: Constants, nodes: int
) -> tuple[Floats, Floats, Constants, Floats]:
    """The joint chain's generator and law; constants by (regime, node); and the nodes' weights."""
    switching, shares = np.zeros((1, 1)), np.ones(1)
    for switch in model.switches:
        rates = constants.evaluate(sum(switch.rates, ())).reshape(len(switch.values), -1)
        own = rates - np.diag(rates.sum(axis=1))
        switching = np.kron(switching, np.eye(len(own))) + np.kron(np.eye(len(switching)), own)
        shares = np.kron(shares, constants.evaluate(switch.shares)[0])
    rules = [_rule(type(draw), nodes) for draw in model.draws]
    axes = [*(constants.evaluate(s.values)[0] for s in model.switches), *(x for x, _ in rules)]
    symbols = (*(switch.symbol for switch in model.switches), *numbered("node", len(rules)))
    grid = dict(zip(symbols, map(np.ravel, np.meshgrid(*axes, indexing="ij")), strict=True))
    weights = np.array([math.prod(w) for w in itertools.product(*(w for _, w in rules))], float)
    return switching, shares, constants.repeated(len(shares) * len(weights)).adding(grid), weights


def _rule(law: type[Draw], nodes: int) -> tuple[Floats, Floats]:
    from scipy import special

    roots = {Unit: special.roots_sh_legendre, Gauss: special.roots_hermitenorm}
    values, weights = roots.get(law, special.roots_laguerre)(nodes)
    # What is too far out to weigh anything could still overflow.
    matters = weights > 1e-40 * weights.sum()
    return values[matters], weights[matters] / weights.sum()


def _landing(
    flow: Model, values: tuple[sp.Expr, ...], known: Constants, states: Floats
) -> Linearisation | None:
    """A jump as one step of a map; None unless it keeps the state."""
    step = replace(flow.without_noise(), drift=values, is_map=True)
    linear = linearise(step, known, states)
    return linear if _rests(step, known, linear) else None


def _rests(model: Model, known: Constants, linear: Linearisation) -> bool:
    drift, is_map = at_states(model.ito_drift, model, known, linear.states), model.is_map
    change = linear.of_free(drift - is_map * linear.states)
    state = abs(linear.of_free(linear.states))
    rounding = 1e-9 * ((abs(linear.drift) @ state[..., None])[..., 0].max(axis=0) + is_map * state)
    return bool(linear.has_mean_square_rate.all() and (abs(change) <= rounding).all())


def _own_growth(linear: Linearisation) -> Floats:
    """Of ln|uᵢ|, were each variable alone."""
    drift = linear.drift.diagonal(axis1=1, axis2=2)
    variance = (linear.independent_slopes.diagonal(axis1=2, axis2=3) ** 2).sum(axis=1)
    if linear.is_map:
        return np.where(variance > 0, np.nan, np.log(abs(drift)))
    return np.asarray(drift - variance / 2)


def _has_loops(parts: list[Linearisation]) -> bool:
    links = sum(abs(part.drift).sum(axis=0) + abs(part.slopes).sum(axis=(0, 1)) for part in parts)
    whole = replace(parts[0].take(slice(1)), drift=np.asarray(links)[None])
    return any(group.sum() > 1 for _, group in interacting_groups(whole))


def _leading_rate(operator: Floats, pulse: Floats, period: float, is_map: bool) -> float:
    from scipy.linalg import expm

    if not operator.size or not np.isfinite(operator).all() or (is_map and period % 1 > 1e-9):
        return np.nan
    rate = float(mean_square.leading_rate(operator, is_map))
    if not period or rate == -np.inf:
        return rate
    # Less its leading rate, a long period cannot overflow.
    if is_map:
        between = np.linalg.matrix_power(operator * np.exp(-rate), round(period))
    else:
        between = expm((operator - rate * np.eye(len(operator))) * period)
    return rate + float(mean_square.leading_rate(pulse @ between, True)) / period
