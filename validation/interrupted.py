"""Generated models with regimes and jumps, whose fates and invasion rates are known.

Every rate is a multiple of `pace`, and every jump a multiple of its species, so that they can be
put in other units.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.linalg import expm, null_space
from scipy.special import hyp2f1

from validation.families import DIES_OUT, PERSISTS, UNDECIDED, Case, competitors, flow, food_webs


def seasons_and_catastrophes(random: Generator) -> Case:
    """A Lotka–Volterra community, whose growth is raised by as much as the new parts take off."""
    case = (competitors, food_webs)[random.integers(2)](random)
    rates = random.uniform(0.1, 2, (3, 3)) * (1 - np.eye(3))
    shares = null_space((rates - np.diag(rates.sum(axis=1))).T)[:, 0]
    values = random.uniform(-0.5, 0.5, 3)
    mean, (often, every) = shares @ values / shares.sum(), random.uniform([0.02, 0.5], [0.5, 3])
    known = {f"q{i}{j}": rate for (i, j), rate in np.ndenumerate(rates) if i != j}
    known |= {f"season{i}": value for i, value in enumerate(values)}
    known |= {"often": often, "every": every}
    drift = dict(case.experiment["drift"])
    for x in drift:
        felt, struck, reaped = random.uniform([-1, 0.2, 0.7], 1)
        change = felt * mean + often * np.log(struck) + np.log(reaped) / every
        known |= {f"felt_{x}": felt, f"struck_{x}": struck, f"reaped_{x}": reaped}
        known[f"r{x}"] = case.experiment["parameters"][f"r{x}"] - change
        drift[x] += f" + felt_{x}*s*{x}"
    tables = {
        "drift": drift,
        "environment": {"s": _switching([f"season{i}" for i in range(3)])},
        "jumps": {
            "storm": {"rate": "often*pace", "set": {x: f"struck_{x}*{x}" for x in drift}},
            "harvest": {"every": "every/pace", "set": {x: f"reaped_{x}*{x}" for x in drift}},
        },
    }
    return replace(case, experiment=_with(case.experiment, tables, known))


def switching_competitors(random: Generator) -> Case:
    """Benaïm and Lobry (2016). Alone, 1/x has a beta density in each regime, so the mean of x is
    hypergeometric.
    """
    growth, own, other = random.uniform([0.3, 0.5, 0.3], [3, 2, 2], (2, 2, 3)).transpose(2, 0, 1)
    leaving, rates = 10 ** random.uniform(-0.7, 0.7, 2), {}
    for i, (invader, resident) in enumerate(("xy", "yx")):
        first, second = leaving / growth[1 - i]
        low, high = own[1 - i]
        means = hyp2f1(1, first + np.arange(2), first + second + 1, 1 - high / low) / low
        rates[invader, frozenset(resident)] = float(
            leaving[::-1] @ (growth[i] * (1 - other[i] * means)) / leaving.sum()
        )
    fates = {name: PERSISTS if rate > 0 else DIES_OUT for (name, _), rate in rates.items()}
    known = {"q01": leaving[0], "q10": leaving[1]}
    for name, table in {"r": growth, "a": own, "b": other}.items():
        known |= {f"{name}{'xy'[i]}{k}": value for (i, k), value in np.ndenumerate(table)}

    def now(name: str) -> str:
        return f"where(s, {name}1, {name}0)"

    drift = {
        x: f"{now(f'r{x}')}*{x}*(1 - {now(f'a{x}')}*{x} - {now(f'b{x}')}*{y})"
        for x, y in ("xy", "yx")
    }
    tables = {"environment": {"s": _switching(["0", "1"])}, "noise": {"kind": "none"}}
    return Case(
        _with(flow(random, drift, {}, {}), tables, known),
        fates if PERSISTS in fates.values() else dict.fromkeys(fates, UNDECIDED),
        rates,
        min(map(abs, rates.values())),
    )


def pulses(random: Generator) -> Case:
    """A harvest of one stage, or a vaccination (Shulgin, Stone and Agur 1998)."""
    a, b, c, d, kept = random.uniform(0.1, 1, 5)
    every, residents = random.uniform(0.5, 6), frozenset[str]()
    if random.integers(2):
        drift, struck = {"J": "2*a*A/(1 + A) - (b + c)*J", "A": "b*J - d/2*A - A^2"}, "A"
        turn = np.diag([1, kept]) @ expm(every * np.array([[-b - c, 2 * a], [b, -d / 2]]))
        rate = np.log(abs(np.linalg.eigvals(turn)).max()) / every
    else:
        drift, struck = {"I": "3*a*S*I - c*I", "S": "d/4*(1 - S) - 3*a*S*I"}, "S"
        births, residents = every * d / 4, frozenset("S")
        rate = 3 * a * (1 - (1 - kept) * np.expm1(births) / births / (np.exp(births) - kept)) - c
    jumps = {"pulse": {"every": "every/pace", "set": {struck: f"kept*{struck}"}}}
    known = {"a": a, "b": b, "c": c, "d": d, "kept": kept, "every": every}
    return Case(
        _with(flow(random, drift, {}, {}), {"jumps": jumps, "noise": {"kind": "none"}}, known),
        {name: PERSISTS if rate > 0 or name == "S" else DIES_OUT for name in drift},
        {(next(iter(drift)), residents): rate},
        abs(rate),
    )


def _switching(values: list[str]) -> dict[str, Any]:
    regimes = range(len(values))
    rates = [["0" if i == j else f"q{i}{j}*pace" for j in regimes] for i in regimes]
    return {"kind": "switching", "values": values, "rates": rates}


def _with(
    experiment: dict[str, Any], tables: dict[str, Any], known: dict[str, Any]
) -> dict[str, Any]:
    parameters = {name: float(value) for name, value in known.items()} | {"pace": 1.0}
    return experiment | tables | {"parameters": experiment["parameters"] | parameters}
