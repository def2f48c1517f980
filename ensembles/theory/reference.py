"""Choose x*: the equilibrium that eq(x), equilibrium noise and mean-square statistics mean."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ensembles.arrays import Flags, Floats
from ensembles.errors import ExperimentError
from ensembles.model.algebra import symbols_in
from ensembles.model.constants import Constants
from ensembles.model.equations import Model
from ensembles.model.scope import TIME
from ensembles.model.system import System
from ensembles.theory.equilibria import HEURISTIC, Equilibria, find_equilibria
from ensembles.theory.level_sets import level_notes, on_level_set
from ensembles.theory.linearisation import drift_matrices, eigenvalues, kinds
from ensembles.words import listed

_SECOND_LOOKS = 8


@dataclass(frozen=True)
class Reference:
    """x* at each point, NaN where there is none, and what to tell the user about it."""

    states: Floats
    notes: tuple[str, ...]


def spectra(model: Model, constants: Constants, found: Equilibria) -> np.ndarray:
    """The eigenvalues of the drift at each equilibrium: (point, root, eigenvalue)."""
    points = np.nonzero(found.exists)[0]
    values = np.full(
        (*found.exists.shape, len(model.state) - len(model.totals)), np.nan, dtype=complex
    )
    if len(points):
        matrices = drift_matrices(model, constants.take(points), found.states[found.exists])
        values[found.exists] = eigenvalues(matrices)
    return values


def kinds_of(model: Model, constants: Constants, found: Equilibria) -> np.ndarray:
    """The kind of each equilibrium: (point, root)."""
    named = kinds(spectra(model, constants, found), model.is_map)
    return np.where(found.dimensions > 0, "continuum", named)


def choose(system: System, constants: Constants, found: Equilibria) -> Floats:
    """x* among the core's equilibria at each point; NaN where the rule picks none or several."""
    core = on_level_set(system, system.skeleton)
    states, isolated = found.states, found.exists & (found.dimensions == 0)
    if near := system.spec.equilibrium.near:
        columns = [core.names.index(name) for name in near]
        chosen = _nearest(states[:, :, columns], np.array(list(near.values())), isolated)
    else:
        chosen = interior = found.exists & (states[..., core.is_population] > 0).all(axis=2)
        if not system.needs_equilibrium:
            # With nothing inside, the boundary is of interest: think of a disease dying out.
            chosen = np.where(interior.any(axis=1, keepdims=True), interior, found.exists)
        several = chosen.sum(axis=1, keepdims=True) > 1
        if several.any():
            stable = kinds_of(core, constants, found) == "sink"
            chosen = chosen & (stable | ~several)
        chosen = chosen & isolated
    picked = states[np.arange(len(states)), chosen.argmax(axis=1)]
    return np.where(chosen.sum(axis=1, keepdims=True) == 1, picked, np.nan)


def _nearest(states: Floats, target: Floats, allowed: Flags) -> Flags:
    gap, total = abs(states - target), abs(states) + abs(target)
    # A root a hundredfold off is another equilibrium, not the one meant.
    far = (gap > 0.98 * total) & (gap > 0.01 * abs(target).max())
    distance = ((gap / np.where(total > 0, total, 1)) ** 2).sum(axis=2)
    distance = np.where(allowed & ~far.any(axis=2), distance, np.inf)
    return np.asarray(np.isfinite(distance) & (distance <= distance.min(axis=1)[:, None] + 1e-12))


def find_reference(
    system: System, constants: Constants, where: Callable[[int], str], *, required: bool
) -> Reference:
    """x* at every point. Where it is `required` and missing, the error lists the candidates."""
    model = on_level_set(system, system.skeleton)
    states, species = np.full((constants.size, len(model.state)), np.nan), len(model.populations)
    if cause := objection(system, constants) or _differs_by_path(system):
        if required:
            raise ExperimentError(cause, "equilibrium")
        note = f"Mean-square statistics do not apply: {cause}."
        return Reference(system.skeleton.from_core(states), (note,))

    @cache
    def equilibria(points: tuple[int, ...], interior: bool) -> Equilibria:
        return find_equilibria(model, constants.take(np.array(points)), interior=interior)

    def search(points: np.ndarray, interior: bool) -> bool:
        found = equilibria(tuple(points), interior)
        states[points] = choose(system, constants.take(points), found)
        return found.complete

    def missing() -> np.ndarray:
        return np.flatnonzero(np.isnan(states[:, 0]))

    near = bool(system.spec.equilibrium.near)
    complete = search(missing(), interior=not near)
    if len(missing()) and not (near or system.needs_equilibrium or species > 6):
        complete &= search(missing(), interior=False)
    # Seeds borrowed from other points may have missed it: look properly before saying so.
    for _ in range(_SECOND_LOOKS * (required and not complete)):
        if len(before := missing()) == 0:
            break
        search(before[:40], interior=not near)
        if np.isnan(states[before[0], 0]):
            break
        if len(missing()):
            search(missing(), interior=not near)
    notes = [] if complete else [HEURISTIC]
    if len(points := missing()):
        found = equilibria((points[0],), species > 6 and not near)
        cause = _why_none(system, constants.take(points[:1]), found, where(int(points[0])))
        if required:
            raise ExperimentError(cause, "equilibrium.near" if near else "equilibrium")
        share = (
            "" if len(points) == constants.size else f" at {len(points):,} of the sweep's points"
        )
        notes.append(f"Mean-square statistics are left out{share}: {cause}.")
    return Reference(
        system.skeleton.from_core(states),
        (*notes, *left_out(system.skeleton), *level_notes(system)),
    )


def objection(system: System, constants: Constants) -> str | None:
    """Why no equilibrium is sought."""
    model, core = system.skeleton, system.skeleton.core
    if not core.variables:
        return "every variable is a running total, so there is no equilibrium"
    if not core.is_autonomous:
        clock = "t" if TIME in symbols_in(model.drift) else "a table"
        return f"the drift depends on {clock}, so there is no equilibrium"
    for switch in model.switches:
        if np.isnan(constants.evaluate(switch.shares)).any():
            return f"the regimes of {switch.name} have no one stationary law to average over"
    return None


def _differs_by_path(system: System) -> str | None:
    core = on_level_set(system, system.skeleton)
    if system.by_path.isdisjoint(core.symbols | symbols_in(core.totals)):
        return None
    return "the drift has parameters that each path draws, so there is no one x*"


def left_out(model: Model) -> list[str]:
    """Notes on what equilibria do not see."""
    totals = ", ".join(variable.name for variable in model.variables if variable.is_running_total)
    notes = [
        f"Equilibria and stability leave out the running totals, which act on nothing: {totals}."
    ] * bool(totals)
    senses = {
        "between the jumps": model.jumps,
        "averaged over the regimes": model.switches,
        "with each draw at its mean (a lognormal at its median)": model.draws and model.is_map,
        "with each Ornstein–Uhlenbeck environment at its mean": model.has_coloured_noise,
    }
    if words := [sense for sense, holds in senses.items() if holds]:
        notes.append(
            f"Equilibria, x* among them, and their eigenvalues are those of the equations "
            f"{listed(words)}. Paths need not rest there."
        )
    return notes


def describe_state(species: Sequence[str], state: Floats) -> str:
    """A state in words, such as "x = 39.9277, y = 9.39975"."""
    shown = [f"{name} = {value:.6g}" for name, value in zip(species, state, strict=True)]
    return ", ".join(shown if len(shown) <= 8 else [*shown[:6], "…"])


def _why_none(system: System, constants: Constants, found: Equilibria, where: str) -> str:
    model, near = on_level_set(system, system.skeleton), system.spec.equilibrium.near
    exists = found.exists[0]
    states, named = found.states[0, exists], kinds_of(model, constants, found)[0, exists]
    inside = (states[:, model.is_population] > 0).all(axis=1) & (named != "continuum")
    if near:
        problem = "no single isolated equilibrium is near the given point"
    elif inside.sum() > 1:
        problem = f"the equilibrium is ambiguous ({inside.sum()} interior ones)"
    else:
        problem = "there is no isolated interior equilibrium"
    candidates = "; ".join(
        f"{kind} {'through' if kind == 'continuum' else 'at'} {describe_state(model.names, state)}"
        for kind, state in list(zip(named, states, strict=True))[-12:]
    )
    advice = ". Pick one with [equilibrium] near" if (named != "continuum").any() else ""
    return f"{problem}{where}; found: {candidates or 'none'}{advice}"
