"""How near the kernel is to what the CPU can do: python -m benchmarks.kernel_floor

The floor is the time that a step's multiplications, fused or not, need at this core's measured
rate. It takes all else as free: additions, divisions, comparisons, integer work and memory.
"""

import re
from contextlib import nullcontext
from typing import Any
from unittest.mock import patch

import numpy as np

from benchmarks.timing import hardware, interleaved, print_table, seconds
from benchmarks.workloads import LOTKA_VOLTERRA, REFERENCE, Workload
from ensembles.engines.fixed_steps import program_for
from ensembles.experiment.loading import read_experiment
from ensembles.kernel import normals
from ensembles.kernel.builder import Array, Function
from ensembles.kernel.machine import Native, current_target
from ensembles.kernel.path_loop import write_loop
from ensembles.kernel.tile import Tile
from ensembles.kernel.values import LANES, Value
from ensembles.runner.plan import make_plan
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import simulate

_PATHS, _REPEATS = 1024, 2_000_000
# Of one register each: enough to keep the core busy, and few enough for the 16 of AVX2.
_CHAINS = 12
_MARK = "; step"
_RARE_BRANCH = re.compile(r"label %(\w+), !prof.*?\n\1:", re.DOTALL)


def _marked(tile: Tile, step: Value, drawn: Array, advance: Any = Tile.advance) -> None:
    step.code.do(_MARK)
    advance(tile, step, drawn)
    step.code.do(_MARK)


def _count(code: str, lanes: int) -> int:
    return len(re.findall(rf"= (?:fmul <{lanes} x|call <{lanes} x \w+> @llvm\.fma)", code))


def _multiplications(setup: Setup) -> float:
    """In one path-step, its normals included."""
    program = program_for(setup.problem, frozenset())
    # Written out, the sums have each of their multiplications in the text.
    with (
        patch.object(Tile, "advance", _marked),
        patch("ensembles.kernel.lowering.dense_columns", return_value=None),
        patch.object(Function, "interleaving", nullcontext),
    ):
        table = program.constant_table(frozenset())
        text = write_loop(program, table, current_target(), LANES).text()
        drawing = Function()
        normals._transform(drawing, drawing.array_argument("out", "float"), drawing.index(4))
    step = _RARE_BRANCH.sub("", text.split(_MARK)[1])
    # The one loop within a step takes the species two at a time.
    looped = len(setup.model.state) * _count(step, 2 * LANES)
    # That code makes two normals a lane, and single precision has twice the lanes.
    a_normal = _count(drawing.text(), 2 * LANES) / 4
    return _count(step, LANES) + looped + setup.model.sources * a_normal


def _peak(lanes: int) -> Native:
    code = Function()
    data, count = code.array_argument("data"), code.integer_argument("count")
    factor = data.load(0).spread(lanes)
    chains = [code.variable(data.load(i, lanes)) for i in range(_CHAINS)]
    with code.count(0, count):
        for chain in chains:
            chain.set(chain.get().fma(factor, factor))
    for i, chain in enumerate(chains):
        data.store(i * lanes, chain.get())
    return Native(code, current_target())


def _row(workload: Workload) -> list[str]:
    lanes = current_target().register_bits // 64
    plan, peak = make_plan(read_experiment(workload.experiment())), _peak(lanes)
    setup = plan.variants[0].setup
    trials = {
        "kernel": lambda: (
            seconds(lambda: simulate(setup, plan.constants, range(_PATHS)))
            / (_PATHS * workload.steps)
        ),
        "operation": lambda: (
            seconds(lambda: peak(data=np.ones(_CHAINS * lanes), count=_REPEATS))
            / (_CHAINS * lanes * _REPEATS)
        ),
    }
    t, count = interleaved(trials, 61), _multiplications(setup)
    floor, kernel = 1e9 * count * t["operation"], 1e9 * t["kernel"]
    return [workload.name, f"{count:g}", f"{floor:.3g}", f"{kernel:.3g}", f"{kernel / floor:.2f}"]


def main() -> None:
    print(f"One path-step on one core. {hardware()}.\n")
    print_table(
        ["", "multiplications", "floor, ns", "kernel, ns", "kernel over floor"],
        [_row(workload) for workload in (REFERENCE, LOTKA_VOLTERRA)],
    )


if __name__ == "__main__":
    main()
