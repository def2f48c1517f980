"""Everything that is settled before the first path: schemes, clocks, constants and x*."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from ensembles.arrays import Floats, Integers
from ensembles.engines.choice import engine_for
from ensembles.errors import ExperimentError, located
from ensembles.experiment.loading import Experiment
from ensembles.experiment.sweep import SETTINGS, Sweep
from ensembles.experiment.timing import clocks
from ensembles.model.constants import Constants, sweep_constants
from ensembles.model.system import System, build_system
from ensembles.model.thresholds import check_thresholds
from ensembles.runner.counting import check_counts, with_event_work
from ensembles.runner.setup import Setup, experiment_text, problem_of, system_from_text
from ensembles.runner.start_checks import check_starts, require_starts, start_notes
from ensembles.schemes.choice import choose_scheme
from ensembles.theory.reference import find_reference


@dataclass(frozen=True)
class Variant:
    """The sweep points that share a setup, and why it has the scheme that it has."""

    setup: Setup
    points: Integers
    reason: str


@dataclass(frozen=True)
class Plan:
    system: System
    constants: Constants
    equilibrium: Floats
    variants: tuple[Variant, ...]
    notes: tuple[str, ...]

    @property
    def sweep(self) -> Sweep:
        return self.system.experiment.sweep

    @property
    def cost(self) -> int:
        """The work of the whole run; see `Setup.path_cost`."""
        return sum(v.setup.point_cost * len(v.points) for v in self.variants)

    def variant_at(self, point: int) -> Variant:
        at = self.sweep.point(point)
        wanted = {name: at[name] for name in SETTINGS if name in at}
        firsts = ((v, self.sweep.point(int(v.points[0]))) for v in self.variants)
        return next(variant for variant, first in firsts if wanted.items() <= first.items())

    def spread(self, variant: Variant, most: float) -> Integers:
        """About `most` of a variant's points: an even subgrid that includes its corners."""
        return spread_over(self.on_parameters(variant), most)

    def on_parameters(self, variant: Variant) -> Integers:
        """Its points, with an axis for each swept parameter."""
        return variant.points.reshape([len(self.sweep.axes[n]) for n in self.sweep.parameters])

    def choices(self) -> list[str]:
        """The schemes in use, and a step that was chosen, each with its reason."""
        swept, chosen = "noise" in self.sweep.names, self.system.experiment.choices
        lines = (
            f"Scheme{f' for noise = {v.setup.noise}' if swept else ''}: "
            f"{v.setup.scheme_name} ({chosen.scheme or v.reason})."
            for v in self.variants
        )
        step = [f"Step: dt = {self.system.spec.run.dt:.14g} ({chosen.dt})."] if chosen.dt else []
        return [*dict.fromkeys(lines), *step]


def spread_over(grid: Integers, most: float) -> Integers:
    counts = list(grid.shape)
    while math.prod(counts) > max(most, 1):
        widest = int(np.argmax(counts))
        counts[widest] -= max(1, counts[widest] // 10)
    # From the far end, so that a single point is the last: usually the noisiest.
    picks = [
        np.linspace(n - 1, 0, k).round().astype(int)[::-1]
        for n, k in zip(grid.shape, counts, strict=True)
    ]
    return np.ravel(grid[np.ix_(*picks)])


def make_plan(experiment: Experiment, equilibrium: Floats | None = None) -> Plan:
    """Check that the experiment can run. A stored run passes the x* that it was started with."""
    system = build_system(experiment)
    sweep = experiment.sweep
    with located(source=experiment.source):
        variants = variants_of(system)
        constants = sweep_constants(system)
        reference = find_reference(
            system, constants, sweep.where, required=system.needs_equilibrium
        )
        states = reference.states if equilibrium is None else equilibrium.reshape(sweep.size, -1)
        shared = np.array_equal(states, np.broadcast_to(states[0], states.shape), equal_nan=True)
        columns = states[0] if shared else states.T
        constants = constants.adding(dict(zip(system.skeleton.equilibrium, columns, strict=True)))
        check_thresholds(system, constants, sweep.where)
        in_logs = np.zeros(sweep.size, dtype=bool)
        for variant in variants:
            in_logs[variant.points] = variant.setup.scheme.in_logs
        check_starts(variants[0].setup.system, constants, in_logs, sweep.where)
        variants = tuple(_ready_to_count(variant, constants, sweep) for variant in variants)
        warnings = tuple(start_notes(variants[0].setup.system, constants))
    system = replace(system, notes=(*system.notes, *warnings)) if warnings else system
    return Plan(system, constants, states, variants, reference.notes)


def _ready_to_count(variant: Variant, constants: Constants, sweep: Sweep) -> Variant:
    if not variant.setup.scheme.counts_events:
        return variant
    own = constants.take(variant.points)
    check_counts(variant.setup, own, lambda row: sweep.where(int(variant.points[row])))
    return replace(variant, setup=with_event_work(variant.setup, own))


def variants_of(system: System) -> tuple[Variant, ...]:
    """Each combination of scheme, step and noise, if the experiment has all that a run needs."""
    with located(source=system.experiment.source):
        require_starts(system)
        return _variants(system)


def _variants(system: System) -> tuple[Variant, ...]:
    spec, sweep = system.spec, system.experiment.sweep
    text, by_dt = experiment_text(spec), clocks(spec)
    # The very objects that the tasks will use, so that caches need not compare equal ones.
    system = system_from_text(text)
    numbers = np.arange(sweep.size).reshape(sweep.shape)
    axes = [sweep.axes.get("scheme", [spec.run.scheme]), list(by_dt), list(system.models)]
    variants = []
    for picks in itertools.product(*map(enumerate, axes)):
        (_, named), (_, dt), (_, noise) = picks
        with located(key="sweep.scheme" if "scheme" in sweep.axes else "run.scheme"):
            scheme, reason = choose_scheme(system.models[noise], named)
            problem = problem_of(system, noise, scheme)
            if objection := engine_for(problem).objection(problem):
                raise ExperimentError(objection)
        place = {name: i for name, (i, _) in zip(SETTINGS, picks, strict=True)}
        points = numbers[tuple(place.get(name, slice(None)) for name in sweep.names)]
        variants.append(
            Variant(Setup(text, noise, scheme.name, by_dt[dt]), np.ravel(points), reason)
        )
    return tuple(variants)
