"""The tables and keys of an experiment file."""

import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, PlainValidator, model_validator

from ensembles.errors import ExperimentError
from ensembles.experiment import fields, limits
from ensembles.experiment.fields import Expression, Listed, NotNegative, Number, Positive
from ensembles.experiment.surroundings import Draws, Environment, Jump
from ensembles.experiment.validation import Table

SCHEMES = (
    "euler_maruyama",
    "milstein",
    "log_euler",
    "log_milstein",
    "weak2",
    "log_weak2",
    "rk4",
    "adaptive",
    "gillespie",
    "tau_leap",
)
NOISE_KINDS = (
    "none",
    "equilibrium",
    "multiplicative",
    "additive",
    "demographic",
    "parameter",
    "custom",
)
# Each distribution, with the number of its arguments.
_COMMON = dict.fromkeys(("uniform", "loguniform", "normal", "lognormal"), 2)
_OF_STARTS = _COMMON | {"random_field": 2}
_OF_PARAMETERS = _COMMON | {"beta": 2, "gamma": 2, "triangular": 3}
CLUSTER_KINDS = ("slurm", "pbs", "sge", "lsf", "htcondor", "local")

scheme_name = fields.choice("scheme", SCHEMES, euler="euler_maruyama")
noise_kind = fields.choice("noise kind", NOISE_KINDS)


def _one_of(what: str, *names: str) -> PlainValidator:
    return PlainValidator(fields.choice(what, names))


def _count(least: int, most: int) -> PlainValidator:
    return PlainValidator(fields.counting(least, most))


def _keep_paths(value: object) -> int | str:
    if isinstance(value, str) and value.strip().lower() == "all":
        return "all"
    try:
        return fields.counting(0, limits.PATHS)(value)
    except ValueError as error:
        raise ValueError(f'{error}; give a count or "all"') from None


def _correlation(value: object) -> float | str | list[list[float | str]]:
    if not isinstance(value, list):
        return fields.expression(value)
    if not all(isinstance(row, list) and len(row) == len(value) for row in value):
        raise ValueError("expected a number or a square matrix, such as [[1, 0.5], [0.5, 1]]")
    return [[_entry(entry, j, k) for k, entry in enumerate(row)] for j, row in enumerate(value)]


def _entry(value: object, *path: str | int) -> float | str:
    try:
        return fields.expression(value)
    except ValueError as error:
        raise ExperimentError(str(error)).at(*path) from None


def _fixed_or_drawn(known: Mapping[str, int]) -> Callable[[object], Any]:
    def check(value: object) -> float | str | dict[str, list[float | str]]:
        if not isinstance(value, dict):
            return fields.expression(value)
        if len(value) != 1:
            raise ValueError("give one distribution, such as { uniform = [1, 2] }")
        [(written, arguments)] = value.items()
        count = known[name := fields.choice("distribution", tuple(known))(written)]
        if not isinstance(arguments, list) or len(arguments) != count:
            raise ValueError(
                f"{name} takes a list of {'two' if count == 2 else 'three'} values, such as "
                f"{{ {name} = {[1, 2, 3][:count]} }}"
            )
        return {name: [_entry(argument, written, k) for k, argument in enumerate(arguments)]}

    return check


class Event(Table):
    rate: Expression
    change: dict[str, Expression] = Field(min_length=1)


class Noise(Table):
    kind: Annotated[str, PlainValidator(noise_kind)] | None = None
    intensity: Annotated[Any, PlainValidator(fields.one_or_table(fields.expression))] = None
    correlation: Annotated[Any, PlainValidator(_correlation)] = None
    calculus: Annotated[str, _one_of("calculus", "ito", "stratonovich")] = "ito"
    sources: dict[str, dict[str, Expression]] = {}


class Equilibrium(Table):
    near: dict[str, Number] = {}


class Range(Table):
    """Evenly spaced values of a swept name."""

    start: Number = Field(alias="from")
    to: Number
    points: Annotated[int, _count(1, limits.SWEEP_POINTS)]
    log: bool = False

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.log and min(self.start, self.to) <= 0:
            raise ValueError("a logarithmic range needs positive ends")
        return self


class Run(Table):
    scheme: Annotated[str, PlainValidator(scheme_name)] | None = None
    paths: Annotated[int, _count(1, limits.PATHS)] = 1000
    t_end: Positive | None = None
    dt: Positive | None = None
    save_every: Positive | None = None
    burn_in: NotNegative = 0.0
    seed: Annotated[int, _count(0, 2**64 - 1)] = 0
    keep_paths: Annotated[int | str, PlainValidator(_keep_paths)] = "all"
    at_zero: Annotated[str, _one_of("rule", "auto", "absorb", "clip", "allow")] = "auto"
    sampling: Annotated[str, _one_of("sampling", "random", "sobol")] = "random"
    max_events: Annotated[int, _count(1, 10**15)] | None = None

    @property
    def kept(self) -> int:
        """How many paths have their trajectory stored."""
        return self.paths if self.keep_paths == "all" else min(self.paths, int(self.keep_paths))


DEFAULT_THRESHOLD = 1e-6


def _threshold(value: object) -> float | str:
    try:
        return fields.number(value)
    except ValueError:
        # Digits with a comma among them are a mistyped number, and that error says so.
        if isinstance(value, str) and ("," not in value or "(" in value):
            return value
        raise


class Persistence(Table):
    threshold: Annotated[Any, PlainValidator(fields.one_or_table(_threshold))] = DEFAULT_THRESHOLD
    absorb: bool = False

    def threshold_of(self, name: str) -> float | str:
        """The level at which one species counts as extinct, as written."""
        given = self.threshold
        level: float | str = (
            given.get(name, DEFAULT_THRESHOLD) if isinstance(given, dict) else given
        )
        return level


class Space(Table):
    size: Annotated[list[Positive], Listed] = Field(min_length=1, max_length=2)
    cells: Annotated[list[Annotated[int, _count(2, limits.CELLS)]], Listed]
    diffusion: dict[str, Expression] = {}

    @model_validator(mode="after")
    def _check_grid(self) -> Self:
        if len(self.size) != len(self.cells):
            raise ValueError("size and cells need the same number of entries, one or two")
        if (cells := math.prod(self.cells)) > limits.CELLS:
            raise ValueError(
                f"a grid of {cells:,} cells is too large for memory; the limit is {limits.CELLS:,}"
            )
        return self


class Cluster(Table):
    """Keys other than these are dask-jobqueue's own."""

    model_config = ConfigDict(extra="allow")

    kind: Annotated[str, _one_of("cluster kind", *CLUSTER_KINDS)]
    jobs: Annotated[int, _count(1, 100_000)] = 1
    connect_timeout: Positive | None = None


def _budget(value: object) -> float:
    if not 1 <= (factor := fields.number(value)) <= 1e6:
        raise ValueError("must be from 1 to 1000000; to save time, set an analysis to false")
    return factor


class Analysis(Table):
    """Switches for the analyses that run simulations of their own."""

    step_check: bool = True
    stability: bool = True
    invasion: bool = True
    attractors: bool = True
    # None is on too: it keeps the key out of experiments that draw no parameter.
    sensitivity: bool | None = None
    # None follows step_check.
    approximation: bool | None = None
    rare_extinction: bool | None = None
    # None is 1.
    budget: Annotated[float, PlainValidator(_budget)] | None = None


def _half_width(value: object) -> float | str:
    if isinstance(value, str) and value.strip().endswith("%"):
        return f"{fields.positive(value.strip()[:-1]):.12g}%"
    level = _threshold(value)
    return level if isinstance(level, str) else fields.positive(level)


_HalfWidths = Annotated[Any, PlainValidator(fields.one_or_table(_half_width))]


class Precision(Table):
    """The statistics that are means over paths, each with one half-width or a table of them."""

    final_mean: _HalfWidths = None
    final_sd: _HalfWidths = None
    time_average: _HalfWidths = None
    extinction_probability: _HalfWidths = None
    restricted_mean_extinction_time: _HalfWidths = None

    @property
    def named(self) -> dict[str, Any]:
        return {name: given for name, given in self if given not in (None, {})}


class Spec(Table):
    """A whole experiment, with its model file merged in and its sweep ranges written out."""

    title: str = ""
    description: str = ""
    reference: str = ""
    drift: dict[str, Expression] = {}
    events: dict[str, Event] = {}
    map: dict[str, Expression] = {}
    auxiliary: dict[str, Expression] = {}
    environment: dict[str, Environment] = {}
    jumps: dict[str, Jump] = Field(default={}, max_length=limits.JUMPS)
    parameters: dict[str, Annotated[Any, PlainValidator(_fixed_or_drawn(_OF_PARAMETERS))]] = {}
    draws: Draws | None = None
    let: dict[str, Expression] = {}
    observe: dict[str, Expression] = {}
    noise: Noise = Field(default_factory=Noise)
    equilibrium: Equilibrium = Field(default_factory=Equilibrium)
    initial: dict[str, Annotated[Any, PlainValidator(_fixed_or_drawn(_OF_STARTS))]] = {}
    sweep: dict[str, list[Any]] = {}
    run: Run = Field(default_factory=Run)
    persistence: Persistence = Field(default_factory=Persistence)
    space: Space | None = None
    cluster: Cluster | None = None
    analysis: Analysis = Field(default_factory=Analysis)
    precision: Precision = Field(default_factory=Precision)

    @property
    def species(self) -> tuple[str, ...]:
        """The species in order: those with an equation, then those that only events name."""
        changed = (name for event in self.events.values() for name in event.change)
        counted = (name for name in changed if name not in self.auxiliary)
        return tuple(dict.fromkeys([*self.drift, *self.map, *counted]))

    @property
    def variables(self) -> tuple[str, ...]:
        """The whole state in order: the species, the auxiliary variables, the environment."""
        return (*self.species, *self.auxiliary, *self.environment)

    @property
    def draw_columns(self) -> dict[str, list[float]]:
        return (self.draws and self.draws.data) or {}

    @property
    def draw_rows(self) -> int:
        return max(map(len, self.draw_columns.values()), default=0)

    @property
    def drawn(self) -> tuple[str, ...]:
        """The parameters of which each path has its own value."""
        by_law = (name for name, value in self.parameters.items() if isinstance(value, dict))
        names = dict.fromkeys([*by_law, *sorted(self.draw_columns)])
        return tuple(name for name in names if name not in self.sweep)

    @property
    def lacks_a_step(self) -> bool:
        """Whether it needs a dt, and leaves that to the run."""
        schemes = set(self.sweep.get("scheme", [self.run.scheme]))
        has_one = self.run.dt is not None or "dt" in self.sweep or bool(self.map)
        return not has_one and not schemes <= {"adaptive", "gillespie"}

    def running_with(self, **settings: Any) -> "Spec":
        return self.model_copy(update={"run": self.run.model_copy(update=settings)})

    def tables(self) -> dict[str, Any]:
        """Plain tables that load to the same experiment. [cluster] may hold secrets: left out."""
        later = ("auxiliary", "environment", "jumps")
        left_out = {"cluster", *(name for name in later if not getattr(self, name))}
        left_out |= set() if self.precision.named else {"precision"}
        return self.model_dump(exclude_none=True, exclude=left_out, warnings=False)
