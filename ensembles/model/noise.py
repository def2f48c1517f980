"""The noise kinds: each gives its Wiener processes, and what they multiply."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from ensembles.errors import ExperimentError
from ensembles.experiment import limits
from ensembles.experiment.schema import Spec
from ensembles.experiment.syntax import Node, tree_of
from ensembles.model.algebra import derivative, is_identically_zero, symbols_in, symbols_of
from ensembles.model.draws import Draw, Gauss
from ensembles.model.environment import OrnsteinUhlenbeck
from ensembles.model.equations import Model, Vector
from ensembles.model.functions import (
    And,
    AtMost,
    Discontinuous,
    Equal,
    NoiseRoot,
    Past,
    Sqrt,
    Where,
)
from ensembles.model.scope import Scope, check_names, numbered
from ensembles.model.surroundings import refuse_changes_to_the_environment
from ensembles.model.variables import Kind, Variable


@dataclass(frozen=True)
class Term:
    """A coefficient as symbols, and in the user's own names and order."""

    value: sp.Expr
    written: Node

    def __mul__(self, other: "Term") -> "Term":
        if self.value in (1, -1):
            return other if self.value == 1 else -other
        if other.value == 1:
            return self
        product = Node("product", "", (self.written, other.written), ("*",))
        return Term(self.value * other.value, product)

    def __neg__(self) -> "Term":
        return Term(-self.value, Node("negate", "", (self.written,)))

    def root(self) -> "Term":
        return Term(NoiseRoot(self.value), Node("call", "sqrt", (self.written,)))


@dataclass(frozen=True)
class Source:
    """One Wiener process: its coefficient for each variable, and what it is written to act on.

    `written` is by name of variable; for parameter noise it has the one parameter's intensity.
    """

    column: Vector
    written: Mapping[str, Node]
    # In place of a column, inside a map's non-linear functions: the parameter and its intensity.
    shakes: tuple[sp.Symbol, sp.Expr] | None = None


@dataclass(frozen=True)
class _Context:
    spec: Spec
    scope: Scope
    skeleton: Model
    kind: str

    @property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys([*self.spec.parameters, *self.spec.sweep]))

    def term(self, value: float | str, key: str) -> Term:
        return Term(self.scope.expression(value, key, "species t eq past"), tree_of(value))

    def source(self, terms: Mapping[str, Term]) -> Source:
        column = tuple(terms[n].value if n in terms else sp.S.Zero for n in self.skeleton.names)
        return Source(column, {name: term.written for name, term in terms.items()})

    def intensities(self, names: Iterable[str], what: str) -> dict[str, Term]:
        """The intensity of each of `names` that has one, in the order of the file."""
        spec, given, names = self.spec, self.spec.noise.intensity, list(names)
        if not isinstance(given, dict):
            is_for_all = given is not None and what == "species"
            given = dict.fromkeys(spec.species, given) if is_for_all else {}
        # Swept kinds share one table, from which each takes the keys that are its own.
        known = [*spec.variables, *self.parameter_names] if "noise" in spec.sweep else names
        check_names(given, known, what, "noise.intensity")
        if not given.keys() & names:
            example = names[0] if names else "beta"
            raise ExperimentError(
                f"{self.kind} noise needs an intensity by {what}, "
                f"such as intensity = {{ {example} = 0.1 }}",
                "noise.intensity",
            )
        return {
            name: self.term(given[name], f"noise.intensity.{name}")
            for name in (names if what == "species" else given)
            if name in given and name in names
        }

    def diagonal(self, shape: Callable[[Variable], Term]) -> list[Source]:
        """One source for each variable with an intensity: σ · shape(x)."""
        variables = {v.name: v for v in self.skeleton.variables if v.kind is not Kind.ENVIRONMENT}
        return [
            self.source({name: sigma * shape(variables[name])})
            for name, sigma in self.intensities(variables, "species").items()
        ]


def _itself(variable: Variable) -> Term:
    return Term(variable.symbol, Node("name", variable.name))


def _deviation(variable: Variable) -> Term:
    name = Node("name", variable.name)
    written = Node("sum", "", (name, Node("call", "eq", (name,))), ("-",))
    return Term(variable.symbol - variable.equilibrium, written)


def _demographic(context: _Context) -> list[Source]:
    spec, model = context.spec, context.skeleton
    if not model.events:
        return context.diagonal(lambda variable: _itself(variable).root())
    if spec.noise.intensity is not None and "noise" not in spec.sweep:
        cause = "with [events] the rates fix the size of demographic noise; remove this key"
        raise ExperimentError(cause, "noise.intensity")
    sources = []
    for event in model.events:
        table, changes = spec.events[event.name], dict(zip(model.names, event.change, strict=True))
        size = Term(event.rate, tree_of(table.rate)).root()
        terms = {name: Term(changes[name], tree_of(c)) * size for name, c in table.change.items()}
        sources.append(context.source(terms))
    return sources


def _parameter(context: _Context) -> list[Source]:
    intensities = context.intensities(context.parameter_names, "parameter")
    symbols = {name: context.scope.parameter(name) for name in intensities}
    drift = context.skeleton.drift
    switching = {s for f in drift for test in f.atoms(Discontinuous) for s in symbols_of(test)}
    sources, is_map = [], context.skeleton.is_map
    for name, symbol in symbols.items():
        slopes = [derivative(f, symbol) for f in drift]
        key = f"noise.intensity.{name}"
        curved = any(
            slope.has(Discontinuous) and symbol in symbols_of(slope) for slope in slopes
        ) or not all(
            is_identically_zero(derivative(slope, other))
            for slope in slopes
            for other in symbols.values()
        )
        is_drawn_from = any(symbol in symbols_of(d) for f in drift for d in f.atoms(Draw, Past))
        if is_map and (curved or is_drawn_from or symbol in switching):
            return [_shaking(context, name, sigma) for name, sigma in intensities.items()]
        if curved or is_drawn_from or symbol in switching:
            raise ExperimentError(
                f"the drift is not linear in {name}, and white noise has no meaning inside a "
                'non-linear function; write the noise term out with kind = "custom"',
                key,
            )
        if all(slope == 0 for slope in slopes):
            raise ExperimentError(
                f"{name} does not appear in the drift, directly or through [let]", key
            )
        sigma = intensities[name]
        sources.append(Source(tuple(sigma.value * s for s in slopes), {name: sigma.written}))
    return sources


def _shaking(context: _Context, name: str, sigma: Term) -> Source:
    symbol = context.scope.parameter(name)
    if symbol not in symbols_in(context.skeleton.drift):
        cause = f"{name} does not appear in the map, directly or through [let]"
        raise ExperimentError(cause, f"noise.intensity.{name}")
    return Source((), {name: sigma.written}, (symbol, sigma.value))


def _custom(context: _Context) -> list[Source]:
    sources, names = context.spec.noise.sources, context.skeleton.names
    if not sources:
        cause = 'custom noise needs this table, with entries such as W1 = { x = "s*x" }'
        raise ExperimentError(cause, "noise.sources")
    if context.spec.noise.intensity is not None and "noise" not in context.spec.sweep:
        cause = "custom noise takes its size from [noise.sources]; remove this key"
        raise ExperimentError(cause, "noise.intensity")
    state = set(context.skeleton.state)

    def coefficient(source: str, name: str) -> Term:
        term = context.term(sources[source][name], f"noise.sources.{source}.{name}")
        value = term.value.replace(
            lambda part: type(part) is Sqrt and not symbols_of(part).isdisjoint(state),
            lambda part: NoiseRoot(*part.args),
        )
        return replace(term, value=value)

    for source, terms in sources.items():
        refuse_changes_to_the_environment(context.spec, dict(terms), f"noise.sources.{source}")
        check_names(terms, names, "species", f"noise.sources.{source}")
    return [
        context.source({name: coefficient(source, name) for name in names if name in terms})
        for source, terms in sources.items()
    ]


_KINDS: dict[str, Callable[[_Context], list[Source]]] = {
    "equilibrium": lambda context: context.diagonal(_deviation),
    "multiplicative": lambda context: context.diagonal(_itself),
    "additive": lambda context: context.diagonal(lambda _: Term(sp.S.One, tree_of(1.0))),
    "demographic": _demographic,
    "parameter": _parameter,
    "custom": _custom,
}


def noise_kinds(spec: Spec) -> list[str]:
    """The kinds of noise that the experiment runs."""
    noise = spec.noise
    if "noise" in spec.sweep:
        kinds = spec.sweep["noise"]
    elif noise.kind is None and noise.intensity is not None:
        raise ExperimentError(
            f"this key is required; choose from {', '.join(_KINDS)}", "noise.kind"
        )
    else:
        kinds = [noise.kind or ("custom" if noise.sources else "none")]
    if noise.sources and "custom" not in kinds and kinds != ["none"]:
        raise ExperimentError('this table is read only with kind = "custom"', "noise.sources")
    return kinds


def with_noise(skeleton: Model, kind: str, spec: Spec, scope: Scope) -> tuple[Model, list[Source]]:
    """The deterministic model with one kind of noise added, and the sources of that noise."""
    if kind == "none":
        return _with_environment_noise(skeleton), []
    stratonovich = spec.noise.calculus == "stratonovich"
    if stratonovich and skeleton.is_map:
        raise ExperimentError("a [map] has no Stratonovich reading", "noise.calculus")
    sources = _KINDS[kind](_Context(spec, scope, skeleton, kind))
    if (count := len(sources)) > limits.NOISE_SOURCES:
        raise ExperimentError(f"over the limit of {limits.NOISE_SOURCES} Wiener processes", "noise")
    correlation = _correlation(spec.noise.correlation, count, scope)
    model = replace(
        skeleton,
        noise_kind=kind,
        diffusion=tuple(source.column for source in sources),
        correlation=correlation,
        mixing=tuple(numbered(f"m{count}_{j:04d}_", j + 1) for j in range(len(correlation))),
        stratonovich=stratonovich,
    )
    if kind == "parameter":
        names = (name for source in sources for name in source.written)
        model = replace(model, shaken_parameters=frozenset(map(scope.parameter, names)))
    if shaken := [source.shakes for source in sources if source.shakes]:
        model = _with_shaken_parameters(model, shaken, scope)
    return _with_environment_noise(model), sources


def _with_shaken_parameters(
    model: Model, shaken: list[tuple[sp.Symbol, sp.Expr]], scope: Scope
) -> Model:
    """Each is r + σZ. Correlated ones are mixed by a Cholesky factor, written out in symbols."""
    normals, factor = [Gauss(scope.seed()) for _ in shaken], list[list[sp.Expr]]()
    for j, correlations in enumerate(model.correlation):
        factor.append(row := list[sp.Expr]())
        for k in range(j + 1):
            rest = correlations[k] - sp.Add(*(a * b for a, b in zip(row, factor[k], strict=False)))
            row.append(
                NoiseRoot(rest)
                if k == j
                else Where(factor[k][k], rest / factor[k][k], 0)
                if factor[k][k] != 0
                else sp.S.Zero
            )
        is_sound = And(AtMost(-sp.Rational(1, 10**9), rest), Equal(correlations[j], 1))
        for k in range(j):
            is_sound = And(is_sound, Equal(correlations[k], model.correlation[k][j]))
        scope.require(is_sound, "noise.correlation", "this is not a correlation matrix")
    shocks = [sp.Add(*(w * z for w, z in zip(row, normals, strict=False))) for row in factor]
    moved = {p: p + sigma * z for (p, sigma), z in zip(shaken, shocks or normals, strict=True)}
    drift = tuple(f.xreplace(moved) for f in model.drift)
    return replace(model, drift=drift, diffusion=(), correlation=(), mixing=())


def _with_environment_noise(model: Model) -> Model:
    """One more Wiener process, independent of the others, for each Ornstein–Uhlenbeck process."""
    columns = tuple(
        tuple(own.noise(model.is_map) if x == own.symbol else sp.S.Zero for x in model.state)
        for own in model.environments
        if isinstance(own, OrnsteinUhlenbeck)
    )
    if not columns:
        return model
    given, count = model.correlation, (model.sources + len(columns)) * bool(model.correlation)
    return replace(
        model,
        diffusion=(*model.diffusion, *columns),
        correlation=tuple(
            tuple(
                given[j][k] if max(j, k) < len(given) else sp.S(int(j == k)) for k in range(count)
            )
            for j in range(count)
        ),
        mixing=tuple(numbered(f"m{count}_{j:04d}_", j + 1) for j in range(count)),
        environment_sources=len(columns),
    )


def _correlation(
    given: float | str | list[list[float | str]] | None, sources: int, scope: Scope
) -> tuple[Vector, ...]:
    key = "noise.correlation"
    if given is None or given == 0:
        return ()
    if not isinstance(given, list):
        if sources == 1:
            raise ExperimentError("there is only one Wiener process, so nothing to correlate", key)
        given = [[1.0 if j == k else given for k in range(sources)] for j in range(sources)]
    if len(given) != sources:
        cause = f"the matrix has {len(given)} rows, but there are {sources} Wiener processes"
        raise ExperimentError(cause, key)
    return tuple(tuple(scope.expression(entry, key, "") for entry in row) for row in given)
