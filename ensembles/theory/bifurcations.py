"""Follow the equilibria along one parameter, and locate where their number or stability changes.

Each point of a grid gets a signature: its equilibria by face and count of unstable modes.
Wherever neighbours differ, the gap is cut finer until the change is pinned, and then named.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ensembles.arrays import Floats
from ensembles.model.constants import Constants, constants_for
from ensembles.model.equations import Model
from ensembles.model.system import System
from ensembles.theory import interrupted, mean_square
from ensembles.theory.equilibria import Equilibria, find_equilibria, follow
from ensembles.theory.linearisation import growth_rates, jacobians
from ensembles.theory.modes import fastest_pattern, in_the_worst_mode
from ensembles.theory.reference import choose, spectra

GRID = 400
_CUTS = 12
_MOST_GAPS = 60


@dataclass(frozen=True)
class Bifurcation:
    kind: str
    value: float
    state: Floats


@dataclass(frozen=True)
class Section:
    """The isolated equilibria at one value of the parameter; the first axis runs over them."""

    value: float
    states: Floats
    eigenvalues: np.ndarray
    rates: Floats
    ms_rates: Floats
    # In space, for a state that is stable when well mixed: the rate of its fastest pattern.
    pattern_rates: Floats
    # By variable: for an auxiliary one, its size anywhere along the branches; for a species, 0.
    sizes: Floats

    @property
    def unstable_modes(self) -> np.ndarray:
        return np.asarray((self.rates > 1e-13 * abs(self.eigenvalues).max(axis=1)[:, None]).sum(1))

    @property
    def fastest(self) -> Floats:
        return np.asarray(np.fmax(self.rates.max(axis=1), self.pattern_rates))

    @property
    def signature(self) -> Counter[tuple[object, ...]]:
        faces = map(tuple, np.sign(self.states))
        return Counter(
            zip(faces, self.unstable_modes, self.ms_rates < 0, self.pattern_rates > 0, strict=True)
        )

    @property
    def closest_pair(self) -> tuple[float, Floats]:
        """Of the roots on one face that could trade stability: how far apart, and where."""
        a, b, modes = self.states[:, None], self.states, self.unstable_modes
        gaps = (abs(a - b) / (np.maximum(abs(a) + abs(b), self.sizes) + 1e-300)).max(axis=2)
        is_alike = ((a == 0) == (b == 0)).all(axis=2)
        gaps = np.where(is_alike & (modes[:, None] + 1 == modes), gaps, np.inf)
        return (gaps.min(), b[gaps.argmin() % len(b)]) if len(b) else (np.inf, self.sizes)


def mean_square_rates(
    system: System, model: Model, constants: Constants, found: Equilibria
) -> Floats:
    """The exact rate at each equilibrium where the noise vanishes, else NaN: (point, root)."""
    rates = np.full(found.exists.shape, np.nan)
    if not model.is_autonomous or len(model.state) > mean_square.MOST_SPECIES:
        return rates
    reference = choose(system, constants, found)
    constants = constants.adding(dict(zip(model.equilibrium, reference.T, strict=True)))
    points, roots = np.nonzero(found.exists & (found.dimensions == 0))
    if (whole := system.models[model.noise_kind]).is_interrupted:
        if not interrupted.objection(whole) and not system.spec.space:
            own, states = constants.take(points), found.states[points, roots]
            rates[points, roots] = interrupted.rates_at(system, model, own, states).mean_square
        return rates
    batch = max(1, 2_000_000 // len(model.state) ** 4)
    for start in range(0, len(points), batch):
        point, root = points[start : start + batch], roots[start : start + batch]
        rates[point, root] = in_the_worst_mode(
            mean_square.exact_rate, system, model, constants.take(point), found.states[point, root]
        )
    return rates


def follow_branches(
    system: System, model: Model, fixed: dict[str, float], name: str, start: float, stop: float
) -> tuple[list[Section], list[Bifurcation]]:
    """The branches on a grid from `start` to `stop`, and the bifurcations between, in order."""
    sizes = np.zeros(len(model.state))

    def sections(values: Floats, seeds: Floats | None) -> list[Section]:
        given: dict[str, float | Floats] = {**fixed, name: values}
        constants = constants_for(
            system, given, len(values), lambda i: f" at {name} = {values[i]:g}"
        )
        if seeds is None:
            # Neighbours lend their roots, which carries each branch up to its fold.
            found = find_equilibria(model, constants)
            for reach in (1, 3):
                lent = [np.roll(found.states, shift, axis=0) for shift in (0, reach, -reach)]
                found = follow(model, constants, np.concatenate(lent, axis=1))
            sizes[:] = np.nan_to_num(abs(found.states)).max(axis=(0, 1)) * ~model.is_population
        else:
            found = follow(model, constants, np.tile(seeds, (len(values), 1, 1)))
        spectrum = spectra(model, constants, found)
        rates = growth_rates(spectrum, model.is_map)
        ms_rates = np.full(found.exists.shape, np.nan)
        if (model.sources or system.skeleton.is_interrupted) and len(model.state) <= 12:
            ms_rates = mean_square_rates(system, model, constants, found)
        keep = found.exists & (found.dimensions == 0)
        pattern_rates = np.full(keep.shape, np.nan)
        if (space := system.spec.space) and (sinks := keep & (rates < 0).all(axis=2)).any():
            own = constants.take(np.nonzero(sinks)[0])
            mobility = own.evaluate(system.mobility)[:, system.skeleton.in_core]
            matrices = jacobians(model.drift, model, own, found.states[sinks])
            pattern_rates[sinks] = fastest_pattern(matrices, mobility, space)
        return [
            Section(
                value,
                states=found.states[i, keep[i]],
                eigenvalues=spectrum[i, keep[i]],
                rates=rates[i, keep[i]],
                ms_rates=ms_rates[i, keep[i]],
                pattern_rates=pattern_rates[i, keep[i]],
                sizes=sizes,
            )
            for i, value in enumerate(values)
        ]

    # Off the round numbers, where bifurcations like to sit: on one, roots are ill defined.
    shares = np.concatenate([[0], (np.arange(GRID) + 2**-0.5) / GRID, [1]])
    grid = start + shares * (stop - start)
    if start > 0 and stop > 20 * start:
        grid = np.union1d(grid, start * (stop / start) ** shares[1:-1:2])
    coarse = sections(grid, None)
    gaps, events = _changes(coarse), list(_crossings(coarse, sections))
    for _ in range(12 * _MOST_GAPS):
        if not gaps:
            break
        left, right = gaps.pop()
        if right.value - left.value <= 1e-9 * max(abs(left.value), 1e-4 * (stop - start)):
            events += _name_changes(left, right, model.is_map)
            continue
        inner = np.linspace(left.value, right.value, _CUTS + 1)[1:-1]
        seeds = np.concatenate([left.states, right.states])
        between = sections(inner, seeds)
        # Within rounding of a fold, its two roots may be found as one.
        if (len(left.states) - len(right.states)) % 2 == 0:
            between = [s for s in between if (len(s.states) - len(left.states)) % 2 == 0]
        if between:
            gaps += _changes([left, *between, right])
        else:
            events += _name_changes(left, right, model.is_map)
    else:
        raise RuntimeError("too many changes to locate; follow a shorter range")
    return coarse, _once_each(events, 1e-7 * (stop - start))


def _changes(sections: list[Section]) -> list[tuple[Section, Section]]:
    """The gaps to look into. One root alone coming or going has only crossed the boundary."""
    pairs = pairwise((section, section.signature) for section in sections)
    return [(left, right) for (left, a), (right, b) in pairs if ((a - b) + (b - a)).total() > 1]


def _crossings(
    coarse: list[Section], sections: Callable[[Floats, Floats], list[Section]]
) -> Iterator[Bifurcation]:
    """Two roots that pass through each other leave the signature as it was. Their gap shows it."""
    gaps = [section.closest_pair[0] for section in coarse]
    for k in range(1, len(coarse) - 1):
        left, right = coarse[k - 1], coarse[k + 1]
        is_notch = gaps[k - 1] > gaps[k] <= gaps[k + 1] and 2 * gaps[k] < max(gaps[k - 1 : k + 2])
        if not (is_notch and left.signature == right.signature):
            continue
        for _ in range(_CUTS):
            (before, state), (after, _) = left.closest_pair, right.closest_pair
            if before + after < 1e-4:
                share = before / (before + after)
                yield Bifurcation(
                    "transcritical",
                    left.value + share * (right.value - left.value),
                    state + share * (right.closest_pair[1] - state),
                )
                break
            inner = np.linspace(left.value, right.value, _CUTS)[1:-1]
            found = [left, *sections(inner, np.concatenate([left.states, right.states])), right]
            found = [section for section in found if section.signature == left.signature]
            best = int(np.argmin([section.closest_pair[0] for section in found]))
            left, right = found[max(best - 1, 0)], found[min(best + 1, len(found) - 1)]


def _close(a: Floats, b: Floats, tolerance: float, sizes: Floats | float = 0.0) -> np.ndarray:
    """Which states of a are near which of b, for their own size or else for the given ones."""
    scale = np.maximum(np.maximum(abs(a[:, None]), abs(b)), sizes)
    return np.asarray((abs(a[:, None] - b) <= tolerance * scale).all(axis=2))


def _name_changes(left: Section, right: Section, is_map: bool) -> list[Bifurcation]:
    value, events, sizes = (left.value + right.value) / 2, [], left.sizes
    # An auxiliary variable passes through zero, where its own size is no measure.
    loosely = _close(left.states, right.states, 1e-3, sizes)
    is_alone = (loosely.sum(axis=1, keepdims=True) == 1) & (loosely.sum(axis=0) == 1)
    same = _close(left.states, right.states, 1e-3) | loosely & is_alone
    for side, other in ((left, right), (right, left)):
        twins = _close(side.states, side.states, 1e-2, sizes).sum(axis=1)
        lost = twins - _close(side.states, other.states, 1e-2, sizes).sum(axis=1)
        for i in np.flatnonzero(lost == 2):
            # Two that merge into a third make a pitchfork, which is named as that one turns.
            if twins[i] == 2:
                events.append(Bifurcation("fold", value, side.states[i]))
    for i, j in zip(*np.nonzero(same), strict=True):
        if (same[i].sum(), same[:, j].sum()) == (2, 2):
            continue
        scale = abs(left.eigenvalues[i]).max() + abs(right.eigenvalues[j]).max()
        critical = left.eigenvalues[i, np.argmin(abs(left.rates[i]))]
        crossed = left.unstable_modes[i] != right.unstable_modes[j]
        before, after = (
            np.sort(np.exp(r) if is_map else r) for r in (left.rates[i], right.rates[j])
        )
        smooth = abs(before - after).max() < 1e-3 * max(scale, 1)
        if crossed and smooth and same[i].sum() != 2 and same[:, j].sum() != 2:
            events.append(Bifurcation(_kind(critical, is_map), value, left.states[i]))
        elif not crossed and left.pattern_rates[i] * right.pattern_rates[j] <= 0:
            events.append(Bifurcation("turing", value, left.states[i]))
        elif not crossed and left.ms_rates[i] * right.ms_rates[j] <= 0:
            events.append(Bifurcation("mean_square", value, left.states[i]))
    return events


def _kind(critical: complex, is_map: bool) -> str:
    if abs(critical.imag) > 1e-6 * abs(critical):
        return "neimark_sacker" if is_map else "hopf"
    return "flip" if is_map and critical.real < 0 else "transcritical"


def _once_each(events: list[Bifurcation], tolerance: float) -> list[Bifurcation]:
    kept: list[Bifurcation] = []
    for event in sorted(events, key=lambda event: (event.kind == "mean_square", event.value)):
        # Without noise, mean-square stability is lost together with stability itself.
        if not any(
            abs(event.value - other.value) <= tolerance
            and event.kind in (other.kind, "mean_square")
            and np.allclose(event.state, other.state, rtol=2e-2, atol=1e-6 * abs(event.state).max())
            for other in kept
        ):
            kept.append(event)
    return sorted(kept, key=lambda event: event.value)
