"""Generated models whose long-run fates and invasion rates are known without the product."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import integrate, stats

from ensembles.arrays import Floats
from validation.lotka_volterra import solve

PERSISTS, DIES_OUT, UNDECIDED = "persists", "dies out", "undecided"


@dataclass(frozen=True)
class Case:
    experiment: dict[str, Any]
    # "undecided" where the start decides, and so any other verdict is wrong.
    fates: dict[str, str]
    # By species, and by the members of the community that it invades.
    rates: dict[tuple[str, frozenset[str]], float]
    # The least size of any rate on which the fates rest; 0 where theory does not decide.
    margin: float


def competitors(random: Generator) -> Case:
    count = int(random.integers(2, 6))
    effects = -random.uniform(0.1, random.choice([0.9, 1.8]), (count, count))
    np.fill_diagonal(effects, -1)
    growth = random.uniform(0.6, 1.4, count)
    return _lotka_volterra(random, growth, growth[:, None] * effects)


def food_webs(random: Generator) -> Case:
    count = int(random.integers(2, 6))
    basal = int(random.integers(1, min(count - 1, 2) + 1))
    eats = np.triu(
        random.uniform(0.3, 2, (count, count)) * (random.random((count, count)) < 0.7), 1
    )
    eats[:, :basal] = 0
    effects = -eats + eats.T * random.uniform(0.3, 0.9, count)[:, None]
    effects[:basal, :basal] = -random.uniform(0.2, 1.4, (basal, basal))
    is_basal = np.arange(count) < basal
    np.fill_diagonal(effects, np.where(is_basal, -1, -random.uniform(0.05, 0.4, count)))
    growth = np.where(is_basal, random.uniform(0.6, 1.4, count), -random.uniform(0.05, 0.5, count))
    return _lotka_volterra(random, growth, effects)


def two_compartments(random: Generator) -> Case:
    """Stages, patches, or the exposed and the infectious of an epidemic."""
    kind, noise = random.integers(3), random.uniform(0.1, 0.9, 2)
    a, b, c, d = random.uniform(0.1, 1, 4)
    if kind == 0:
        drift = {"J": "2*a*A/(1 + A) - (b + c)*J", "A": "b*J - d/2*A - A^2"}
        block = [[-b - c, 2 * a], [b, -d / 2]]
    elif kind == 1:
        drift = {"u": "u*(a - 0.4 - u) + c*v - d*u", "v": "v*(b - 0.4 - v) + d*u - c*v"}
        block = [[a - 0.4 - d, c], [d, b - 0.4 - c]]
    else:
        drift = {
            "E": "2*a*S*I - (b + d/5)*E",
            "I": "b*E - (c + d/5)*I",
            "S": "d/5*(1 - S) - 2*a*S*I",
            "R": "c*I - d/5*R",
        }
        block = [[-b - d / 5, 2 * a], [b, -c - d / 5]]
    rate, group = top_exponent(np.array(block), noise), list(drift)[:2]
    fates = {name: PERSISTS if rate > 0 or name == "S" else DIES_OUT for name in drift}
    residents = frozenset(drift.keys() & {"S"})
    experiment = flow(
        random, drift, {"a": a, "b": b, "c": c, "d": d}, dict(zip(group, noise, strict=True))
    )
    return Case(experiment, fates, {(group[0], residents): rate}, abs(rate))


_RESPONSES: Mapping[str, Callable[[float], float]] = {
    "x/(h + x)": lambda z: z / (1 + z),
    "x^2/(h^2 + x^2)": lambda z: z**2 / (1 + z**2),
    "x^1.5/(h^1.5 + x^1.5)": lambda z: z**1.5 / (1 + z**1.5),
    "(1 - exp(-x/h))": lambda z: -np.expm1(-z),
    "tanh(x/h)": np.tanh,
}


def saturating_responses(random: Generator) -> Case:
    """Alone, the prey has a gamma distribution."""
    response = str(random.choice(list(_RESPONSES)))
    r, h, e, d = random.uniform([0.5, 0.3, 0.4, 0.1], [1.5, 1.5, 1, 0.5])
    noise = {"x": random.uniform(0.1, 0.7), "y": random.uniform(0.05, 0.5)}
    own = r - noise["x"] ** 2 / 2
    prey = stats.gamma(2 * own / noise["x"] ** 2, scale=noise["x"] ** 2 / (2 * r))
    eaten = integrate.quad(lambda u: _RESPONSES[response](prey.ppf(u) / h), 0, 1, epsabs=1e-10)[0]
    rate = e * eaten - d - noise["y"] ** 2 / 2
    drift = {"x": f"r*x*(1 - x) - y*{response}", "y": f"e*y*{response} - d*y"}
    return Case(
        flow(random, drift, {"r": r, "h": h, "e": e, "d": d}, noise),
        {"x": PERSISTS, "y": PERSISTS if rate > 0 else DIES_OUT},
        {("x", frozenset()): own, ("y", frozenset("x")): rate},
        abs(rate),
    )


def maps(random: Generator) -> Case:
    """Two competitors, steady, cycling or chaotic; or two stages; or a host and its parasitoid."""
    kind, (r, s), (a, b) = (
        random.integers(4),
        random.uniform(0.3, 3, 2),
        random.uniform(0.3, 1.6, 2),
    )
    x, y, none = frozenset("x"), frozenset("y"), frozenset[str]()
    if kind == 0:
        images = {"x": "x*exp(r*(1 - x - a*y))", "y": "y*exp(s*(1 - y - b*x))"}
        rates = {("x", y): r * (1 - a), ("y", x): s * (1 - b)}
    elif kind == 1:
        images = {"x": "(1 + r)*x/(1 + r*(x + a*y))", "y": "(1 + s)*y/(1 + s*(y + b*x))"}
        rates = {("x", y): np.log((1 + r) / (1 + r * a)), ("y", x): np.log((1 + s) / (1 + s * b))}
    elif kind == 2:
        images = {"x": "r*y/(1 + y)", "y": "a/2*x + b/2*y"}
        top = np.log(max(np.linalg.eigvals([[0, r], [a / 2, b / 2]]).real))
        rates = {("x", none): top, ("y", none): top}
    else:
        r = 0.6 * r
        images = {"x": "x*exp(r*(1 - x) - a*y)", "y": "s*x*(1 - exp(-a*y))/2"}
        rates = {("x", none): r, ("y", x): np.log(a * s / 2)}
    fates = {name: PERSISTS if rate > 0 else DIES_OUT for (name, _), rate in rates.items()}
    if kind < 2 and PERSISTS not in fates.values():
        fates = dict.fromkeys(fates, UNDECIDED)
    experiment = {
        "map": images,
        "parameters": {k: float(v) for k, v in {"r": r, "s": s, "a": a, "b": b}.items()},
        "initial": {name: random.uniform(0.05, 1) for name in images},
        "run": {"t_end": 50, "seed": int(random.integers(2**31))},
    }
    return Case(experiment, fates, rates, min(map(abs, rates.values())))


def top_exponent(block: Floats, noise: Floats) -> float:
    """Of two linear equations, each with its own noise, from the density of z = ln(x₂/x₁)."""
    (a, b), (c, d), z = *block, np.linspace(-25, 25, 200_001)
    tilt = d - a - (noise[1] ** 2 - noise[0] ** 2) / 2
    exponent = 2 * (tilt * z - c * np.exp(-z) - b * np.exp(z)) / (noise**2).sum()
    density = np.exp(exponent - exponent.max())
    return float(a - noise[0] ** 2 / 2 + b * (density @ np.exp(z)) / density.sum())


def in_other_units(experiment: dict[str, Any], time: float, density: float) -> dict[str, Any]:
    """With these many new units to an old one, and the species in reverse order."""
    table = "map" if "map" in experiment else "drift"
    names = "|".join(experiment[table])
    time = time if table == "drift" else 1.0
    equations = {
        name: "unit*pace*(" + re.sub(rf"\b({names})\b", r"(\1/unit)", text) + ")"
        for name, text in reversed(experiment[table].items())
    }
    parameters = experiment["parameters"] | {"unit": density, "pace": 1 / time}
    parameters |= {k: v / time**0.5 for k, v in parameters.items() if k.startswith("noise_")}
    spans = {k: experiment["run"][k] * time for k in ("t_end", "dt") if table == "drift"}
    return experiment | {
        table: equations,
        "parameters": parameters,
        "initial": {name: start * density for name, start in experiment["initial"].items()},
        "run": experiment["run"] | spans,
    }


def _lotka_volterra(random: Generator, growth: Floats, effects: Floats) -> Case:
    names, noise = "uvxyz"[-len(growth) :], random.uniform(0.05, 0.5, len(growth))
    drift = {x: f"{x}*(r{x} + {' + '.join(f'a{x}{y}*{y}' for y in names)})" for x in names}
    parameters = {f"r{x}": r for x, r in zip(names, growth, strict=True)}
    parameters |= {f"a{names[i]}{names[j]}": a for (i, j), a in np.ndenumerate(effects)}
    theory, fates = solve(growth - noise**2 / 2, effects), {}
    for i, name in enumerate(names):
        has_it = [i in members for members in (*theory.ends, *theory.sinks)]
        fates[name] = UNDECIDED
        if not has_it and not any(i in members for members in theory.lasting):
            fates[name] = DIES_OUT
        elif has_it and len(set(has_it)) == 1:
            fates[name] = PERSISTS if has_it[0] else DIES_OUT
    rates = {
        (name, frozenset(names[j] for j in members)): float(own[i])
        for members, own in theory.rates.items()
        for i, name in enumerate(names)
        if i not in members
    }
    sizes = abs(np.array([theory.rates[members] for members in theory.lasting]))
    margin = 0.0 if theory.has_cycle else float(sizes[sizes > 0].min())
    experiment = flow(random, drift, parameters, dict(zip(names, noise, strict=True)))
    return Case(experiment, fates, rates, margin)


def flow(
    random: Generator, drift: dict[str, str], values: dict[str, Any], noise: dict[str, Any]
) -> dict[str, Any]:
    """Numbers are parameters, so that one compilation serves a whole family."""
    values = values | {f"noise_{name}": size for name, size in noise.items()}
    return {
        "drift": drift,
        "parameters": {name: float(value) for name, value in values.items()},
        "noise": {"kind": "multiplicative", "intensity": {x: f"noise_{x}" for x in noise}},
        "initial": {name: random.uniform(0.05, 1) for name in drift},
        "run": {"paths": 32, "t_end": 50, "dt": 0.02, "seed": int(random.integers(2**31))},
    }
