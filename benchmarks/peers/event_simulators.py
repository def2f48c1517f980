"""Each prepares a network, for a function from a seed to the saves by (path, time, species)."""

import os
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.networks import SAVES, Network

Solver = Callable[[int], np.ndarray]


def with_rebop(network: Network, paths: int) -> Solver:
    import rebop

    system = rebop.Gillespie()
    for own in network.reactions:
        system.add_reaction(own.constant, list(own.takes), list(own.gives))
    system.gillespie.set_init(network.start)

    def solve(seed: int) -> np.ndarray:
        # The compiled class, without the xarray dataset that its wrapper builds for each path.
        runs = (
            system.gillespie.run(network.t_end, SAVES, {}, seed=seed * paths + path)[1]
            for path in range(paths)
        )
        return np.array([[run[name] for name in network.start] for run in runs]).swapaxes(1, 2)

    return solve


def with_gillespy2(network: Network, paths: int) -> Solver:
    import gillespy2 as gp

    # It builds its solver with the scons on the path.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    model = gp.Model()
    model.add_species([gp.Species(name, count) for name, count in network.start.items()])
    for k, own in enumerate(network.reactions):
        rate = model.add_parameter(gp.Parameter(f"k{k}", own.constant))
        sides = dict(Counter(own.takes)), dict(Counter(own.gives))
        model.add_reaction(gp.Reaction(f"e{k}", *sides, rate=rate))
    model.timespan(np.linspace(0, network.t_end, SAVES + 1))
    solver = gp.SSACSolver(model=model)

    def solve(seed: int) -> np.ndarray:
        runs = solver.run(number_of_trajectories=paths, seed=seed + 1)
        return np.array([[run[name] for name in network.start] for run in runs]).swapaxes(1, 2)

    return solve


def with_roadrunner(network: Network, paths: int) -> Solver:
    import roadrunner

    runner = roadrunner.RoadRunner()
    runner.addCompartment("all", 1, False)
    for name, count in network.start.items():
        runner.addSpecies(
            name, "all", initAmount=count, hasOnlySubstanceUnits=True, forceRegenerate=False
        )
    for k, own in enumerate(network.reactions):
        runner.addReaction(f"e{k}", list(own.takes), list(own.gives), own.rate, False)
    runner.regenerateModel()
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = list(network.start)

    def solve(seed: int) -> np.ndarray:
        runner.integrator.seed = seed + 1
        saved = np.empty((paths, SAVES + 1, len(network.start)))
        for path in range(paths):
            runner.reset()
            saved[path] = runner.simulate(0, network.t_end, SAVES + 1)
        return saved

    return solve
