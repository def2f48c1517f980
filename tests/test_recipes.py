"""Each recipe, run as its page says at a small size, against an independent answer."""

import re
import shlex
import tomllib

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import ensembles
from tests.helpers import ROOT, errors_off, estimate

PAGE = (ROOT / "docs/recipes.md").read_text("utf-8")
# In standard errors: chance alone passes it once in 16,000 comparisons.
TOLERANCE = 4


def file_of(name):
    return tomllib.loads((ROOT / f"docs/recipes/{name}.toml").read_text("utf-8"))


@pytest.fixture
def follow(cli):
    """Run the commands and snippets of a recipe's section, and open its results."""

    def call(name, *smaller):
        [section] = [text for text in PAGE.split("\n## ") if f"(recipes/{name}.toml)" in text]
        options = ["--no-report", *(f"--set={text}" for text in smaller)]
        for language, text in re.findall(r"```(\w*)\n(.*?)```", section, re.DOTALL):
            if language == "python":
                exec(text, {})
                continue
            for line in text.splitlines():
                program, command, target, *rest = shlex.split(line, comments=True)
                assert program == "ensembles"
                if command == "run":
                    target, rest = ROOT / target, [*rest, *options]
                done = cli(command, target, *rest)
                assert done.status == 0
                assert "Warning" not in done.err
        return ensembles.open(f"results/{name}")

    return call


def assert_critical(values, subject, truth, printed):
    """The invasion rates here are exact, and a cubic through them is too."""
    found = values.sel(criterion="invasion_rate", subject=subject, bound="value")
    assert float(found) == pytest.approx(truth, abs=1e-5)
    assert f"{truth:{printed}}**" in PAGE


def risk_by_the_master_equation(file, sites):
    rates, fire = file["parameters"], file["jumps"]["fire"]["rate"]
    n = np.arange(file["persistence"]["threshold"] + 1, sites + 1)
    births, deaths = rates["b"] * n * (1 - n / sites), rates["d"] * n
    generator = np.diag(births[:-1], 1) + np.diag(deaths[1:], -1) - np.diag(births + deaths + fire)
    generator += fire * stats.binom.pmf(n, n[:, None], 0.5)
    return 1 - linalg.expm(file["run"]["t_end"] * generator)[n == file["initial"]["N"]].sum()


def test_viability(follow):
    ds = follow("viability", "run.paths=2000", "sweep.sites=[60, 120]")
    risks = [risk_by_the_master_equation(file_of("viability"), sites) for sites in (60, 120)]
    assert errors_off(estimate(ds, "extinction_probability", "N"), risks).max() < TOLERANCE


def test_epidemic_threshold(follow):
    ds = follow(
        "epidemic_threshold",
        *("run.paths=100", "run.t_end=2", "run.dt=0.01", "analysis.stability=false"),
        "sweep.coverage=[0.6, 0.7, 0.8, 0.9]",
    )
    file = file_of("epidemic_threshold")
    beta, gamma, mu = (file["parameters"][name] for name in ("beta", "gamma", "mu"))
    sigma = file["noise"]["intensity"]["beta"]
    susceptible = optimize.brentq(lambda s: beta * s - gamma - mu - (sigma * s) ** 2 / 2, 0, 1)
    assert_critical(ds.critical_coverage, "I", 1 - susceptible, ".4f")


def test_harvest(follow):
    ds = follow("harvest", "run.paths=200", "run.dt=0.05", "sweep.effort=[0.3, 0.4, 0.5, 1.2]")
    r, capacity, sigma = (file_of("harvest")["parameters"][name] for name in ("r", "K", "sigma"))
    effort = ds.effort.values[:3]
    stock = stats.gamma(2 * (r - effort) / sigma**2 - 1, scale=capacity * sigma**2 / (2 * r))
    for name, truth in (("yield", effort * stock.mean()), ("depleted", stock.cdf(0.2 * capacity))):
        assert errors_off(estimate(ds, "time_average", name)[:3], truth).max() < TOLERANCE
    assert_critical(ds.critical_effort, "stock", r - sigma**2 / 2, ".2f")


def test_noise_sweep(follow):
    smaller = ("precision.time_average=0.02", "sweep.sigma=[0.3, 0.6, 1.4, 1.5]")
    ds = follow("noise_sweep", *smaller)
    assert ds.attrs["precision_reached"]
    file = file_of("noise_sweep")
    a, hardy = file["parameters"]["a"], 1 - file["noise"]["intensity"]["hardy"] ** 2 / 2
    # While both persist, each one's mean growth in logarithms is zero.
    averages = (1 - ds.sigma.values[:2] ** 2 / 2 - a * hardy) / (1 - a**2)
    assert errors_off(estimate(ds, "time_average", "sensitive")[:2], averages).max() < TOLERANCE
    assert_critical(ds.critical_sigma, "sensitive", np.sqrt(2 * (1 - a * hardy)), ".3f")
