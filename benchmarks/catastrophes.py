"""Coloured noise and catastrophes, beside a NumPy loop: python -m benchmarks.catastrophes

Logistic growth with white noise, an Ornstein–Uhlenbeck growth rate and random losses, on one core.
The loop keeps each path's next jump time, and moves a jump to the end of its step.
"""

import logging
from itertools import count

import numpy as np

import ensembles
from benchmarks.timing import hardware, interleaved, print_table, run_seconds, seconds

R, K, SIGMA, SD, RATE, OFTEN = 0.2, 500.0, 0.1, 0.1, 0.5, 0.05
DT, STEPS, SAVES = 0.01, 10_000, 100
OUR_PATHS, THEIR_PATHS = 100_000, 8192
EXPERIMENT = {
    "drift": {"n": f"n*(r - n*{R / K})"},
    "environment": {"r": {"kind": "ou", "mean": R, "sd": SD, "rate": RATE}},
    "jumps": {"fire": {"rate": OFTEN, "set": {"n": "n*uniform(0.3, 0.9)"}}},
    "noise": {"kind": "multiplicative", "intensity": SIGMA},
    "initial": {"n": 150},
    "run": {
        "scheme": "euler_maruyama",
        "paths": OUR_PATHS,
        "dt": DT,
        "t_end": DT * STEPS,
        "save_every": DT * STEPS / SAVES,
        "keep_paths": 100,
    },
}
_LARGEST_GAP = 4.5


def numpy_loop(seed: int) -> np.ndarray:
    random, decay = np.random.Generator(np.random.SFC64(seed)), np.exp(-RATE * DT)
    # The deviation of the growth rate, times dt.
    n, w = np.full(THEIR_PATHS, 150.0), random.normal(0, SD * DT, THEIR_PATHS)
    due, z = random.exponential(1 / OFTEN, THEIR_PATHS), np.empty((2, THEIR_PATHS))
    sizes = np.array([[SIGMA * DT**0.5], [SD * DT * (1 - decay**2) ** 0.5]])
    saved = np.empty((SAVES, 2, THEIR_PATHS))
    for step in range(1, STEPS + 1):
        random.standard_normal(out=z)
        z *= sizes
        n *= z[0] + w + (1 + R * DT) - (R / K * DT) * n
        w *= decay
        w += z[1]
        if len(hit := np.flatnonzero(due <= step * DT)):
            n[hit] *= random.uniform(0.3, 0.9, len(hit))
            due[hit] += random.exponential(1 / OFTEN, len(hit))
        if step % (STEPS // SAVES) == 0:
            saved[step * SAVES // STEPS - 1] = n, w
    return saved


def main() -> None:
    logging.getLogger("ensembles").setLevel(logging.ERROR)
    ours, theirs = (
        ensembles.run(EXPERIMENT, progress=False).final.values[:, 0],
        numpy_loop(0)[-1, 0],
    )
    error = np.sqrt(ours.var() / len(ours) + theirs.var() / len(theirs))
    if not (gap := abs(ours.mean() - theirs.mean()) / error) < _LARGEST_GAP:
        raise SystemExit(f"the loop disagrees by {gap:.1f} standard errors")
    seeds = count(1)
    trials = {
        "ensembles": lambda: run_seconds(EXPERIMENT, 1) / OUR_PATHS,
        "NumPy loop": lambda: seconds(lambda: numpy_loop(next(seeds))) / THEIR_PATHS,
    }
    times = interleaved(trials, 5)
    print(f"ns a path-step on one core, and that over ours. {hardware()}.\n")
    rows = [
        [n, f"{1e9 * t / STEPS:.2f}", f"{t / times['ensembles']:.1f}"] for n, t in times.items()
    ]
    print_table(["", "ns", "ratio"], rows)


if __name__ == "__main__":
    main()
