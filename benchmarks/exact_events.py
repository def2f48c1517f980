"""Exact events beside four peers, on one core: python -m benchmarks.exact_events

Ours is a whole run into a folder. A peer only fills an array. Compiling is left out for all.
"""

import logging
import os
from collections.abc import Callable
from functools import partial
from itertools import count

import numpy as np

import ensembles
from benchmarks.networks import FROM_ONE_CASE, SAVES, SIR, TOWNS, Network
from benchmarks.peers.event_simulators import Solver, with_gillespy2, with_rebop, with_roadrunner
from benchmarks.peers.numba_events import with_numba
from benchmarks.timing import CORES, hardware, interleaved, print_table, run_seconds, seconds

# With the share of our paths that each runs.
_PEERS = {
    "Numba loop": (with_numba, 0.1),
    "rebop": (with_rebop, 0.05),
    "libRoadRunner": (with_roadrunner, 0.01),
    "GillesPy2 (C)": (with_gillespy2, 0.01),
}
_ROUNDS, _LARGEST_GAP = 5, 4.5


def _trials(network: Network) -> dict[str, Callable[[], float]]:
    """Each gives its nanoseconds an event, once its answer has been held against ours."""
    total = {"observe": {"total_rate": " + ".join(own.rate for own in network.reactions)}}
    ours = ensembles.run(network.experiment() | total, progress=False)
    events, seeds = float(ours.observed.mean()) * network.t_end, count(1)
    middle = ours.isel(time=SAVES // 4).sel(species=list(network.start))

    def peer(solve: Solver, paths: int) -> float:
        return 1e9 * seconds(partial(solve, next(seeds))) / (paths * events)

    trials: dict[str, Callable[[], float]] = {
        "ensembles": lambda: 1e9 * run_seconds(network.experiment(), 1) / (network.paths * events)
    }
    for name, (prepare, share) in _PEERS.items():
        solve = prepare(network, paths := int(share * network.paths))
        error = np.sqrt(middle.state_variance.values * (1 / paths + 1 / network.paths))
        gaps = abs(solve(0)[:, SAVES // 4].mean(axis=0) - middle.state_mean.values) / error
        if not gaps.max() < _LARGEST_GAP:
            raise SystemExit(f"{name} disagrees by {gaps.max():.1f} standard errors")
        trials[name] = partial(peer, solve, paths)
    trials["ensembles"]()
    return trials


def main() -> None:
    logging.getLogger("ensembles").setLevel(logging.ERROR)
    os.sched_setaffinity(0, CORES[:1])
    networks = (SIR, FROM_ONE_CASE, TOWNS)
    trials = {f"{n.title}: {name}": own for n in networks for name, own in _trials(n).items()}
    times = interleaved(trials, _ROUNDS)
    print(f"ns an event on one core, and that over ours. Medians of {_ROUNDS}. {hardware()}.\n")

    def cell(network: Network, name: str) -> str:
        own, ours = (times[f"{network.title}: {who}"] for who in (name, "ensembles"))
        return f"{own:.{1 if own < 100 else 0}f}" + f" ({own / ours:.2g}×)" * (name != "ensembles")

    rows = [[name, *(cell(n, name) for n in networks)] for name in ("ensembles", *_PEERS)]
    print_table(["", *(network.title for network in networks)], rows)


if __name__ == "__main__":
    main()
