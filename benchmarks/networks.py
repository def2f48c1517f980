"""Workloads of mass-action events, in a form that every peer can be given."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

SAVES = 100
CONTACT, RECOVERY, POPULATION = 0.5, 0.25, 10_000


@dataclass(frozen=True)
class Reaction:
    """Its rate is the constant times the counts of what it takes, which are all different."""

    constant: float
    takes: tuple[str, ...]
    gives: tuple[str, ...]

    @property
    def rate(self) -> str:
        return "*".join([repr(self.constant), *self.takes])

    @property
    def change(self) -> dict[str, int]:
        change = Counter(self.gives)
        change.subtract(self.takes)
        return {name: count for name, count in change.items() if count}


@dataclass(frozen=True)
class Network:
    title: str
    start: dict[str, int]
    reactions: tuple[Reaction, ...]
    t_end: float
    paths: int

    def experiment(self, **run: Any) -> dict[str, Any]:
        events = {
            f"e{k}": {"rate": own.rate, "change": own.change}
            for k, own in enumerate(self.reactions)
        }
        usual = {
            "scheme": "gillespie",
            "paths": self.paths,
            "t_end": self.t_end,
            "save_every": self.t_end / SAVES,
            "keep_paths": 100,
        }
        return {"events": events, "initial": self.start, "run": usual | run}


def epidemic(cases: int, paths: int) -> Network:
    reactions = (
        Reaction(CONTACT / POPULATION, ("S", "I"), ("I", "I")),
        Reaction(RECOVERY, ("I",), ("R",)),
    )
    start = {"S": POPULATION - cases, "I": cases, "R": 0}
    return Network(f"SIR from {cases}", start, reactions, 250, paths)


def towns(count: int, paths: int) -> Network:
    """SIRS in a ring of towns, whose cases travel both ways."""
    start, reactions, size = {}, [], POPULATION // count
    for k in range(count):
        s, i, r = (f"{name}{k}" for name in "SIR")
        start |= {s: size - 5, i: 5, r: 0}
        reactions += [
            Reaction(CONTACT / size, (s, i), (i, i)),
            Reaction(RECOVERY, (i,), (r,)),
            Reaction(0.02, (r,), (s,)),
            *(Reaction(0.01, (i,), (f"I{(k + step) % count}",)) for step in (1, -1)),
        ]
    return Network(f"{5 * count} kinds of event", start, tuple(reactions), 100, paths)


SIR, FROM_ONE_CASE, TOWNS = epidemic(10, 50_000), epidemic(1, 100_000), towns(10, 5000)
