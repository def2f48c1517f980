"""A C loop written for the reference workload alone, built by gcc with libmvec and fast-math."""

import ctypes
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks import workloads as w

_LANES = 128
_CPU = os.environ.get("ENSEMBLES_CPU", "native")
_FLAGS = ("-O3", f"-march={_CPU}", "-mprefer-vector-width=512", "-ffast-math", "-shared", "-fPIC")
_NUMBERS = ("R", "K", "BETA", "E", "THETA", "L", "D", "GAMMA", "X_STAR", "Y_STAR", "SAVES")


def prepare(workload: w.Workload, paths: int) -> Callable[[int], np.ndarray] | None:
    if workload is not w.REFERENCE:
        return None
    numbers = {name: getattr(w, name) for name in _NUMBERS}
    numbers |= dict(
        zip(("X0", "Y0", "S1", "S2"), (*workload.start, *workload.sigmas(1)), strict=True)
    )
    numbers |= {"DT": workload.dt, "STEPS": workload.steps, "LANES": _LANES}
    defined = (f"-D{name}={value}" for name, value in numbers.items())
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_suffix(".c"), str(Path(folder, "loop.so"))
        subprocess.run(["gcc", *_FLAGS, *defined, source, "-o", built, "-lmvec", "-lm"], check=True)
        solve = ctypes.CDLL(built).solve
    solve.argtypes = ctypes.c_uint64, ctypes.c_int64, ctypes.c_void_p

    def run(seed: int) -> np.ndarray:
        saved = np.empty((w.SAVES, 2, -(-paths // _LANES) * _LANES))
        solve(seed, saved.shape[2], saved.ctypes.data)
        return saved[..., :paths]

    return run
