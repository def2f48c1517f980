"""The noise kinds: each gives its Wiener processes, and what they multiply."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import sympy as sp

from ensembles.errors import ExperimentError
from ensembles.experiment import limits
from ensembles.experiment.schema import Spec
from ensembles.experiment.syntax import Node, tree_of
from ensembles.model.algebra import derivative, is_identically_zero, symbols_of
from ensembles.model.equations import Model, Vector
from ensembles.model.functions import Discontinuous, NoiseRoot, Sqrt
from ensembles.model.scope import Scope, check_names, numbered
from ensembles.model.variables import Variable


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
        return Term(self.scope.expression(value, key, "species t eq"), tree_of(value))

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
        variables = {variable.name: variable for variable in self.skeleton.variables}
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
    sources = []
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
        if curved or symbol in switching:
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
        return skeleton, []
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
    return model, sources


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
