"""Everything that an experiment says, as symbols."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import sympy as sp

from ensembles.errors import ExperimentError, closest, located, unknown
from ensembles.experiment import limits
from ensembles.experiment.data_files import require_data
from ensembles.experiment.loading import Experiment
from ensembles.experiment.schema import Run, Spec
from ensembles.experiment.sweep import SETTINGS
from ensembles.model.algebra import symbols_in, symbols_of
from ensembles.model.audit import with_other_errors
from ensembles.model.delays import check_delays
from ensembles.model.environment import Environment, OrnsteinUhlenbeck, Switching, Timetable
from ensembles.model.equations import Event, Model, Vector
from ensembles.model.goals import Goal, read_goals
from ensembles.model.laws import Law, read_law, used_by
from ensembles.model.noise import Source, noise_kinds, with_noise
from ensembles.model.rounding import accurate_when_rare
from ensembles.model.scope import TIME, Requirement, Scope, check_names
from ensembles.model.subjects import Subject, read_subjects
from ensembles.model.surroundings import (
    read_environments,
    read_jumps,
    refuse_changes_to_the_environment,
)
from ensembles.model.variables import AtZero, Kind, Variable


@dataclass(frozen=True)
class Start:
    """One variable's initial value: a distribution and its two arguments, or "fixed" and one.

    The arguments of "regime" are the values, and then their odds.
    """

    distribution: str
    arguments: Vector


@dataclass(frozen=True, eq=False)
class System:
    """The experiment's models, one for each noise kind, and what they share."""

    experiment: Experiment
    models: Mapping[str, Model]
    # The Wiener processes of each model.
    sources: Mapping[str, list[Source]]
    parameters: Mapping[str, sp.Symbol]
    # Each parameter that is not swept, after those that it is defined from.
    definitions: Mapping[str, sp.Expr | Law]
    observables: Mapping[str, sp.Expr]
    subjects: tuple[Subject, ...]
    # By index of variable, each after those that it is defined from. May be incomplete.
    starts: Mapping[int, Start]
    # The diffusion rate of each variable; empty without [space].
    mobility: Vector
    notes: tuple[str, ...]
    requirements: tuple[Requirement, ...]
    goals: tuple[Goal, ...]

    @property
    def spec(self) -> Spec:
        return self.experiment.spec

    @cached_property
    def skeleton(self) -> Model:
        """The equations without white noise."""
        return next(iter(self.models.values())).without_noise()

    @cached_property
    def by_path(self) -> frozenset[sp.Symbol]:
        """The constants that differ from path to path: those drawn, and what follows from them."""
        found: set[sp.Symbol] = set()
        for name, definition in self.definitions.items() if self.spec.drawn else ():
            if isinstance(definition, Law) or found & symbols_of(definition):
                found.add(self.parameters[name])
        for switch in self.skeleton.switches:
            if found & symbols_in(rate for row in switch.rates for rate in row):
                found.update(switch.shares)
        return frozenset(found)

    @cached_property
    def equilibria_in_use(self) -> frozenset[sp.Symbol]:
        """The entries of x* that a run cannot start without."""
        arguments = [a for start in self.starts.values() for a in start.arguments]
        thresholds = [s.threshold for s in self.subjects if s.threshold is not None]
        used = symbols_in([*arguments, *thresholds, *self.observables.values()]).union(
            *(model.symbols for model in self.models.values())
        )
        return used.intersection(self.skeleton.equilibrium)

    @property
    def needs_equilibrium(self) -> bool:
        return bool(self.equilibria_in_use)


def build_system(experiment: Experiment) -> System:
    """Read every expression of the experiment, and refuse those that make no sense."""
    spec = experiment.spec
    with located(source=experiment.source):
        require_data(spec)
        _check_tables(spec)
    with located(source=experiment.source), with_other_errors(spec):
        check_names(spec.initial, spec.variables, "species", "initial")
        check_names(spec.equilibrium.near, spec.variables, "species", "equilibrium.near")
        # The order of reading numbers the parameters, and so sets the order of every sum.
        scope = Scope(spec)
        skeleton = _skeleton(spec, scope)
        noisy = {kind: with_noise(skeleton, kind, spec, scope) for kind in noise_kinds(spec)}
        observables = {
            name: scope.expression(value, f"observe.{name}", "species t eq past")
            for name, value in spec.observe.items()
        }
        starts = _starts(spec, scope, skeleton.environments)
        mobility = _mobility(spec, scope)
        variables = _with_running_totals([model for model, _ in noisy.values()])
        subjects = read_subjects(spec, scope, variables, observables)
        variables = tuple(subject.variable for subject in subjects if subject.variable)
        models = {kind: replace(model, variables=variables) for kind, (model, _) in noisy.items()}
        in_use = set(scope.parameters)
        check_delays(
            spec,
            scope,
            [*observables.values(), *(e for m in models.values() for e in m.expressions)],
        )
        for name, value in sorted(spec.let.items()):
            scope.expression(value, f"let.{name}", "species t eq space past draws")
        before = set(scope.parameters)
        goals = tuple(read_goals(spec, scope, subjects))
        in_use |= scope.parameters.keys() - before
        definitions = _definitions(experiment, scope)
        _check_parameter_noise(spec, models, scope, definitions)
        notes = (*experiment.notes, *_unused(experiment, scope, in_use, definitions))
    system = System(
        experiment=experiment,
        models=models,
        sources={kind: sources for kind, (_, sources) in noisy.items()},
        parameters=scope.parameters,
        definitions=definitions,
        observables=observables,
        subjects=subjects,
        starts=starts,
        mobility=mobility,
        notes=notes,
        requirements=tuple(scope.requirements),
        goals=goals,
    )
    for total in (variable for variable in variables if variable.is_running_total):
        is_near = total.name in spec.equilibrium.near
        if is_near or total.equilibrium in system.equilibria_in_use:
            raise ExperimentError(
                f"{total.name} is a running total, on which no equation depends, so it has no "
                "equilibrium",
                f"equilibrium.near.{total.name}" if is_near else f"eq({total.name})",
                experiment.source,
            )
    return system


def _check_tables(spec: Spec) -> None:
    names = spec.variables
    if not names:
        raise ExperimentError("there are no equations; give [drift], [events], [map] or model =")
    if len(names) > limits.SPECIES:
        raise ExperimentError(f"{len(names):,} species are over the limit of {limits.SPECIES}")
    if spec.map and (spec.drift or spec.events or spec.space):
        raise ExperimentError("a [map] cannot be mixed with [drift], [events] or [space]", "map")
    for name in SETTINGS.keys() & spec.sweep.keys() & spec.parameters.keys():
        cause = f"under [sweep], {name} is the run's own setting; rename the parameter"
        raise ExperimentError(cause, f"parameters.{name}")
    for name in spec.observe:
        if name in names or not name:
            raise ExperimentError("choose a name that is not a species'", f"observe.{name}")
    for name in spec.draw_columns.keys() & spec.sweep.keys():
        raise ExperimentError(f"{name} is also a column of [draws]; remove one", f"sweep.{name}")
    for event, table in spec.events.items():
        refuse_changes_to_the_environment(spec, dict(table.change), f"events.{event}.change")
        for name in table.change.keys() - {*spec.drift, *spec.auxiliary, *spec.initial}:
            if spec.initial and (guess := closest(name, spec.initial)):
                cause = f"{name!r} has no initial value; did you mean {guess!r}?"
                raise ExperimentError(cause, f"events.{event}.change.{name}")


def _skeleton(spec: Spec, scope: Scope) -> Model:
    def read(value: float | str, key: str) -> sp.Expr:
        return scope.expression(value, key, "species t past" + " draws" * bool(spec.map))

    table, written = ("map", spec.map) if spec.map else ("drift", spec.drift)
    drift = [read(written.get(name, 0.0), f"{table}.{name}") for name in spec.species]
    species = scope.state[: len(spec.species)]
    events = tuple(
        Event(
            label,
            accurate_when_rare(read(event.rate, f"events.{label}.rate"), species),
            tuple(
                read(event.change[name], f"events.{label}.change.{name}")
                if name in event.change
                else sp.S.Zero
                for name in spec.variables
            ),
        )
        for label, event in spec.events.items()
    )
    drift += [read(value, f"auxiliary.{name}") for name, value in spec.auxiliary.items()]
    environments = read_environments(spec, scope)
    drift += [_drift_of(own, bool(spec.map)) for own in environments]
    total = tuple(
        accurate_when_rare(sp.Add(own, *(e.rate * e.change[i] for e in events)), species)
        for i, own in enumerate(drift)
    )
    kinds = dict.fromkeys(spec.auxiliary, Kind.AUXILIARY)
    kinds |= dict.fromkeys(spec.environment, Kind.ENVIRONMENT)
    variables = tuple(
        Variable(name, x, at_rest, kinds[name], AtZero.ALLOW)
        if name in kinds
        else Variable(name, x, at_rest, Kind.POPULATION, AtZero(spec.run.at_zero))
        for name, x, at_rest in zip(spec.variables, scope.state, scope.equilibrium, strict=True)
    )
    jumps = read_jumps(spec, scope)
    return Model(
        variables,
        total,
        bool(spec.map),
        events,
        environments=environments,
        jumps=jumps,
        own_drift=tuple(drift),
    )


def _drift_of(environment: Environment, is_map: bool) -> sp.Expr:
    """Between its jumps, as theory sees it. A table's is left out: theory reads the table."""
    if not isinstance(environment, OrnsteinUhlenbeck):
        return environment.symbol * int(is_map)
    return environment.after(sp.S.One, sp.S.Zero) if is_map else environment.drift


def _with_running_totals(models: list[Model]) -> tuple[Variable, ...]:
    """Mark the auxiliary variables on which no equation depends, other than another total's."""
    variables = models[0].variables
    uses = {
        v: frozenset().union(*(model.felt_by(i) for model in models))
        for i, v in enumerate(variables if not variables[-1].is_population else ())
    }
    while idle := [
        v
        for v in uses
        if v.kind is Kind.AUXILIARY and not any(v.symbol in u for u in uses.values())
    ]:
        uses = {v: used for v, used in uses.items() if v not in idle}
    return tuple(replace(v, is_running_total=not (v.is_population or v in uses)) for v in variables)


def _starts(spec: Spec, scope: Scope, environments: tuple[Environment, ...]) -> dict[int, Start]:
    starts = {}
    for name in spec.variables:
        if (value := spec.initial.get(name)) is not None:
            [(kind, arguments)] = value.items() if isinstance(value, dict) else [("fixed", [value])]
            key = f"initial.{name}"
            if kind == "random_field" and not spec.space:
                raise ExperimentError("a random field needs [space]", key)
            read = (scope.expression(a, key, "species t eq space") for a in arguments)
            starts[name] = Start(kind, tuple(a.xreplace({TIME: sp.S.Zero}) for a in read))
    for own in environments:
        starts[own.name] = _start_of(own, starts.get(own.name), scope)
    symbols = dict(zip(spec.variables, scope.state, strict=True))
    uses = {name: symbols_in(start.arguments) for name, start in starts.items()}
    order = _in_order(uses, symbols, "initial")
    return {spec.variables.index(name): starts[name] for name in order}


def _start_of(own: Environment, given: Start | None, scope: Scope) -> Start:
    """From its stationary law, unless the file gives one."""
    key = f"initial.{own.name}"
    if isinstance(own, OrnsteinUhlenbeck):
        return given or Start("normal", (own.mean, own.sd))
    if isinstance(own, Timetable):
        if given:
            raise ExperimentError("a table gives its own first value; remove this key", key)
        return Start("fixed", (own.value_at(sp.S.Zero),))
    assert isinstance(own, Switching)
    if not given:
        return Start("regime", (*own.values, *own.shares))
    cause = f"must be one of the values of environment.{own.name}"
    if given.distribution != "fixed" or not symbols_in(given.arguments).isdisjoint(scope.state):
        raise ExperimentError(cause, key)
    scope.require(sp.Add(*(own.has_value(given.arguments[0], k) for k in own.values)), key, cause)
    return given


def _mobility(spec: Spec, scope: Scope) -> Vector:
    if spec.space is None:
        return ()
    rates = spec.space.diffusion
    check_names(rates, spec.variables, "species", "space.diffusion")
    return tuple(
        scope.expression(rates.get(name, 0.0), f"space.diffusion.{name}", "")
        for name in spec.variables
    )


def _definitions(experiment: Experiment, scope: Scope) -> dict[str, sp.Expr | Law]:
    swept = experiment.sweep.parameters
    columns = experiment.spec.draw_columns
    definitions: dict[str, sp.Expr | Law] = {
        name: read_law(value, f"parameters.{name}", scope)
        if isinstance(value, dict)
        else scope.expression(value, f"parameters.{name}", "")
        for name, value in sorted(experiment.spec.parameters.items())
        if name not in swept and name not in columns
    }
    definitions |= {name: Law("rows", (), tuple(columns[name])) for name in sorted(columns)}
    for name in swept:
        if name not in scope.parameters and name not in experiment.spec.parameters:
            known = [*experiment.spec.parameters, "scheme", "dt", "noise"]
            cause = f"swept but used nowhere: {unknown('parameter', name, known)}"
            if name in Run.model_fields:
                cause = "of the run's settings, only scheme, dt and noise can be swept"
            raise ExperimentError(cause, f"sweep.{name}")
    symbols = {name: scope.parameter(name) for name in [*definitions, *swept]}
    uses = {name: used_by(definition) for name, definition in definitions.items()}
    return {name: definitions[name] for name in _in_order(uses, symbols, "parameters")}


def _check_parameter_noise(
    spec: Spec, models: Mapping[str, Model], scope: Scope, definitions: Mapping[str, sp.Expr | Law]
) -> None:
    """Whether noise on b should shake c = 2*b too is for the user to say."""
    if "parameter" in models:
        shaken = {scope.parameters[n]: n for n in spec.noise.intensity if n in scope.parameters}
        in_drift = symbols_in(models["parameter"].drift)
        for name, definition in definitions.items():
            for origin in sorted(shaken[s] for s in used_by(definition) & shaken.keys()):
                if scope.parameters[name] in in_drift:
                    raise ExperimentError(
                        f"it is defined from {origin}, which has noise; move it to [let] to share "
                        "that noise, or give it a number",
                        f"parameters.{name}",
                    )
                shaken[scope.parameters[name]] = origin


def _in_order(
    uses: Mapping[str, frozenset[sp.Symbol]], symbols: Mapping[str, sp.Symbol], table: str
) -> list[str]:
    """The names, each after those that it uses."""
    names = {symbol: name for name, symbol in symbols.items() if name in uses}
    graph = {name: sorted(names[s] for s in used if s in names) for name, used in uses.items()}
    try:
        return list(TopologicalSorter(graph).static_order())
    except CycleError as error:
        circle = error.args[1]
        cause = f"circular definition: {' → '.join(circle)}"
        raise ExperimentError(cause, f"{table}.{circle[0]}") from None


def _unused(
    experiment: Experiment, scope: Scope, in_use: set[str], definitions: Mapping[str, sp.Expr | Law]
) -> list[str]:
    names = {symbol: name for name, symbol in scope.parameters.items()}
    for name in reversed(list(definitions)):
        if name in in_use:
            in_use |= {names[symbol] for symbol in used_by(definitions[name])}
    swept = experiment.sweep.parameters
    notes = []
    for name in dict.fromkeys([*experiment.own_parameters, *swept]):
        if name not in in_use:
            guess = closest(name, sorted(in_use))
            notes.append(
                f"The parameter {name} is {'swept' if name in swept else 'set'} but used nowhere"
                + (f"; did you mean {guess}?" if guess else ".")
            )
    replaced = (name for name in experiment.own_parameters if name in experiment.spec.draw_columns)
    return [
        *notes,
        *(
            f"The parameter {name} is swept, so its distribution is not used."
            for name in swept
            if isinstance(experiment.spec.parameters.get(name), dict)
        ),
        *(f"The parameter {name} comes from [draws], not [parameters]." for name in replaced),
    ]
