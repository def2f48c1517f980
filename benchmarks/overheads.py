"""What the reference workload pays for each feature: python -m benchmarks.overheads"""

import logging
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from unittest import mock

import ensembles
from benchmarks.timing import hardware, interleaved, print_table, run_seconds, seconds
from benchmarks.workloads import REFERENCE, SIR
from ensembles.runner import sizing

_ROUNDS = 5
# Noise that sends the predator on down through the denormals, and noise that leaves it alone.
_DYING = {"kind": "multiplicative", "intensity": 0.1}
_UNCOMPARED = {"approximation": False}


def _quiet_run(experiment: dict, workers: int) -> float:
    logging.getLogger("ensembles").setLevel(logging.ERROR)
    return run_seconds(experiment, workers)


def _without_distributions(experiment: dict, workers: int) -> float:
    """As in a sweep that is too large for densities and quantiles; no key turns them off."""
    with mock.patch.multiple(sizing, _MOST_HISTOGRAMS=0, _ALL_RANKS=0):
        return _quiet_run(experiment, workers)


def main() -> None:
    logging.getLogger("ensembles").setLevel(logging.ERROR)
    usual = REFERENCE.experiment()
    living = usual | {"noise": _DYING}
    dying = living | {"parameters": {"d": 10}}
    few = {"run": REFERENCE.experiment(paths=100)["run"]}
    assert ensembles.run(dying | few).final.sel(species="y").max() == 0
    assert ensembles.run(living | few).extinction_time.isnull().all()
    trials = {
        "usual": partial(_quiet_run, usual, 2),
        "no distributions": partial(_without_distributions, usual, 2),
        "all kept": partial(_quiet_run, REFERENCE.experiment(keep_paths="all"), 2),
        "unchecked": partial(_quiet_run, usual | {"analysis": {"step_check": False}}, 2),
        "compared": partial(_quiet_run, SIR.experiment(), 2),
        "uncompared": partial(_quiet_run, SIR.experiment() | {"analysis": _UNCOMPARED}, 2),
        "living": partial(_quiet_run, living, 2),
        "dying": partial(_quiet_run, dying, 2),
    }
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        trials["side by side"] = lambda: seconds(
            lambda: list(pool.map(_quiet_run, [usual] * 2, [1, 1]))
        )
        interleaved(trials, 1)
        t = interleaved(trials, _ROUNDS)
    print(f"Medians of {_ROUNDS}; the reference workload took {t['usual']:.2f} s. {hardware()}.\n")
    rows = {
        "Throughput of two workers, over two one-worker runs side by side": t["side by side"]
        / 2
        / t["usual"],
        "Time with every path kept, over 100 kept": t["all kept"] / t["usual"],
        "Time with densities and quantiles, over without": t["usual"] / t["no distributions"],
        "Time with the step check, over without": t["usual"] / t["unchecked"],
        "Time of the SIR workload with the check against exact events, over without": t["compared"]
        / t["uncompared"],
        "Time when every predator dies, over when none does": t["dying"] / t["living"],
    }
    print_table(["", "ratio"], [[name, f"{ratio:.2f}"] for name, ratio in rows.items()])


if __name__ == "__main__":
    main()
