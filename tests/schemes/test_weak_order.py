"""Weak orders without sampling: one step, integrated over its normals, against the generator.

A scheme whose error in one step falls as dt to the power p + 1 has weak order p (Milstein 1995).
"""

from functools import cache
from itertools import product
from math import factorial

import numpy as np
import pytest
import sympy as sp
from scipy import stats

from ensembles.model.constants import sweep_constants
from ensembles.model.numeric import NumpyFunction
from ensembles.model.scope import TIME
from ensembles.schemes.choice import SCHEMES
from ensembles.schemes.update import DT, logarithms, normals, update_of
from tests.helpers import system_of

X, Y, T = sp.symbols("x y t")
START, BEGAN, STEPS = (0.8, 1.3), 0.4, 2.0 ** -np.arange(7, 11)
DRIFT = {"x": "x*(1 + t - x - y/2)", "y": "y*(x - 3/2)"}
CLASHING = [{"x": "x*y/2", "y": "y/5"}, {"x": "x*t/3", "y": "x*y/2"}]
# The sources, and the other keys of [noise].
NOISES = {
    "diagonal": ([{"x": "x/2"}, {"y": "y*y/3"}], {}),
    "correlated": ([{"x": "x/2"}, {"y": "y*y/3"}], {"correlation": 0.6}),
    "non-commuting": (CLASHING, {}),
    "non-commuting, correlated": (CLASHING, {"correlation": -0.5}),
    "non-commuting, Stratonovich": (CLASHING, {"calculus": "stratonovich"}),
    "additive": ([{"x": "t", "y": "1/2"}], {}),
    "roots": ([{"x": "sqrt(x)/2"}, {"x": "-sqrt(x*y)/3", "y": "sqrt(x*y)/3"}], {}),
}
ORDERS = [
    *(("weak2", noise, 2) for noise in NOISES),
    *(("log_weak2", noise, 2) for noise in list(NOISES)[:5]),
    ("milstein", "correlated", 1),
    ("euler_maruyama", "non-commuting", 1),
    ("log_euler", "diagonal", 1),
]
MOMENTS = (X, Y**2, X**2 * Y)


@cache
def true_moments(noise):
    """By (step, moment), from the Taylor series in dt."""
    sources, keys = NOISES[noise]
    columns = [[sp.sympify(source.get(name, 0)) for name in "xy"] for source in sources]

    def along(field, f):
        return field[0] * f.diff(X) + field[1] * f.diff(Y)

    def generator(f):
        total = f.diff(T) + along([sp.sympify(DRIFT[name]) for name in "xy"], f)
        for a, b in product(columns, columns):
            both = a[0] * along(b, f.diff(X)) + a[1] * along(b, f.diff(Y))
            both = along(a, along(b, f)) if "calculus" in keys else both
            total += (1 if a is b else keys.get("correlation", 0)) * both / 2
        return total.expand()

    series, terms = 0, MOMENTS
    for power in range(4):
        values = [float(f.subs({X: START[0], Y: START[1], T: BEGAN})) for f in terms]
        series += np.outer(STEPS**power / factorial(power), values)
        terms = [generator(f) for f in terms] if power < 3 else ()
    return series


def normal_quadrature(sources):
    """Cut at the quartiles, where the schemes' random signs jump."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    cuts = np.array([-9, *stats.norm.ppf([0.25, 0.75]), 9])[:, None]
    halves = np.diff(cuts, axis=0) / 2
    z = (cuts[:-1] + halves * (nodes + 1)).ravel()
    weights = (halves * weights).ravel() * stats.norm.pdf(z)
    return np.meshgrid(*[z] * sources), np.prod(np.meshgrid(*[weights] * sources), axis=0)


def moments_after_a_step(scheme, noise):
    sources, keys = NOISES[noise]
    table = {f"W{k}": source for k, source in enumerate(sources)}
    experiment = {
        "drift": DRIFT,
        "noise": {"sources": table, **keys},
        "initial": dict(zip("xy", START, strict=True)),
    }
    system = system_of(experiment)
    (model,) = system.models.values()
    update, (z, weights) = update_of(SCHEMES[scheme], model), normal_quadrature(len(sources))
    symbols = (*model.state, *logarithms(model), *normals(model), TIME, DT)
    for dt in STEPS:
        known = dict(zip(symbols, (*START, *np.log(START), *z, BEGAN, dt), strict=True))
        known |= sweep_constants(system).at(0)
        for symbol, value in update.stages:
            known[symbol] = NumpyFunction([value])(known)[..., 0]
        ends = NumpyFunction(update.values)(known)
        x, y = np.moveaxis(np.exp(ends) if update.in_logs else ends, -1, 0)
        yield [(weights * f).sum() for f in sp.lambdify((X, Y), MOMENTS)(x, y)]


@pytest.mark.parametrize(("scheme", "noise", "order"), ORDERS)
def test_weak_order(scheme, noise, order):
    errors = abs(list(moments_after_a_step(scheme, noise)) - true_moments(noise))
    assert order == SCHEMES[scheme].weak_order
    assert np.polyfit(np.log(STEPS), np.log(errors), 1)[0] - 1 == pytest.approx(order, abs=0.2)
