"""The noise kinds: each gives the columns of the diffusion matrix, one a Wiener process."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import sympy as sp

from ensembles.errors import ExperimentError
from ensembles.experiment import limits
from ensembles.experiment.schema import Spec
from ensembles.model.algebra import derivative, is_identically_zero, symbols_of
from ensembles.model.equations import Model, Vector
from ensembles.model.functions import Discontinuous, NoiseRoot, Sqrt
from ensembles.model.scope import Scope, check_names, numbered


@dataclass(frozen=True)
class Event:
    rate: sp.Expr
    change: Vector


@dataclass(frozen=True)
class _Context:
    spec: Spec
    scope: Scope
    skeleton: Model
    events: tuple[Event, ...]
    kind: str

    @property
    def parameter_names(self) -> list[str]:
        return list(dict.fromkeys([*self.spec.parameters, *self.spec.sweep]))

    def intensities(self, names: Iterable[str], what: str) -> dict[str, sp.Expr]:
        """The intensity of each of `names` that has one, in the order of the file."""
        given, names = self.spec.noise.intensity, list(names)
        if not isinstance(given, dict):
            given = dict.fromkeys(names, given) if given is not None and what == "species" else {}
        # Swept kinds share one table, from which each takes the keys that are its own.
        known = [*self.spec.species, *self.parameter_names] if "noise" in self.spec.sweep else names
        check_names(given, known, what, "noise.intensity")
        if not given.keys() & names:
            example = names[0] if names else "beta"
            raise ExperimentError(
                f"{self.kind} noise needs an intensity by {what}, "
                f"such as intensity = {{ {example} = 0.1 }}",
                "noise.intensity",
            )
        return {
            name: self.scope.expression(given[name], f"noise.intensity.{name}", "species t eq")
            for name in (names if what == "species" else given)
            if name in given and name in names
        }

    def diagonal(self, shape: Callable[[sp.Symbol, sp.Symbol], sp.Expr]) -> list[Vector]:
        """One source for each species with an intensity: σ · shape(x, x*)."""
        model = self.skeleton
        entries = list(zip(model.species, model.state, model.equilibrium, strict=True))
        return [
            tuple(sigma * shape(x, eq) if name == noisy else sp.S.Zero for name, x, eq in entries)
            for noisy, sigma in self.intensities(model.species, "species").items()
        ]


def _demographic(context: _Context) -> list[Vector]:
    if not context.events:
        return context.diagonal(lambda x, _: NoiseRoot(x))
    if context.spec.noise.intensity is not None and "noise" not in context.spec.sweep:
        cause = "with [events] the rates fix the size of demographic noise; remove this key"
        raise ExperimentError(cause, "noise.intensity")
    return [
        tuple(step * NoiseRoot(event.rate) for step in event.change) for event in context.events
    ]


def _parameter(context: _Context) -> list[Vector]:
    intensities = context.intensities(context.parameter_names, "parameter")
    symbols = {name: context.scope.parameter(name) for name in intensities}
    drift = context.skeleton.drift
    switching = {s for f in drift for test in f.atoms(Discontinuous) for s in symbols_of(test)}
    columns = []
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
        columns.append(tuple(intensities[name] * slope for slope in slopes))
    return columns


def _custom(context: _Context) -> list[Vector]:
    sources, species = context.spec.noise.sources, context.skeleton.species
    if not sources:
        cause = 'custom noise needs this table, with entries such as W1 = { x = "s*x" }'
        raise ExperimentError(cause, "noise.sources")
    if context.spec.noise.intensity is not None and "noise" not in context.spec.sweep:
        cause = "custom noise takes its size from [noise.sources]; remove this key"
        raise ExperimentError(cause, "noise.intensity")
    state = set(context.skeleton.state)

    def coefficient(source: str, name: str) -> sp.Expr:
        key = f"noise.sources.{source}.{name}"
        written = context.scope.expression(sources[source].get(name, 0.0), key, "species t eq")
        return written.replace(
            lambda part: type(part) is Sqrt and not symbols_of(part).isdisjoint(state),
            lambda part: NoiseRoot(*part.args),
        )

    for source, terms in sources.items():
        check_names(terms, species, "species", f"noise.sources.{source}")
    return [tuple(coefficient(source, name) for name in species) for source in sources]


_KINDS: dict[str, Callable[[_Context], list[Vector]]] = {
    "equilibrium": lambda context: context.diagonal(lambda x, eq: x - eq),
    "multiplicative": lambda context: context.diagonal(lambda x, _: x),
    "additive": lambda context: context.diagonal(lambda *_: sp.S.One),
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


def with_noise(
    skeleton: Model, kind: str, spec: Spec, scope: Scope, events: tuple[Event, ...]
) -> Model:
    """The deterministic model with one kind of noise added."""
    if kind == "none":
        return skeleton
    stratonovich = spec.noise.calculus == "stratonovich"
    if stratonovich and skeleton.is_map:
        raise ExperimentError("a [map] has no Stratonovich reading", "noise.calculus")
    columns = _KINDS[kind](_Context(spec, scope, skeleton, events, kind))
    if len(columns) > limits.NOISE_SOURCES:
        raise ExperimentError(f"over the limit of {limits.NOISE_SOURCES} Wiener processes", "noise")
    correlation = _correlation(spec.noise.correlation, len(columns), scope)
    return replace(
        skeleton,
        noise_kind=kind,
        diffusion=tuple(columns),
        correlation=correlation,
        mixing=tuple(numbered(f"m{len(columns)}_{j:04d}_", j + 1) for j in range(len(correlation))),
        stratonovich=stratonovich,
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
