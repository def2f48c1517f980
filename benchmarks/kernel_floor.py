"""How near the kernel is to what the CPU can do: python -m benchmarks.kernel_floor

The floor is the time that a step's multiplications, fused or not, need at this core's measured
rate. It takes all else as free: additions, divisions, comparisons, integer work and memory.
"""

import re
from contextlib import nullcontext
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
_MARK = "; step"
_RARE_BRANCH = re.compile(r"label %(\w+), !prof.*?\n\1:", re.DOTALL)


class _Marked(Tile):
    def advance(self, step: Value, drawn: Array) -> None:
        self._code.do(_MARK)
        super().advance(step, drawn)
        self._code.do(_MARK)


def _count(code: str, lanes: int) -> int:
    return len(re.findall(rf"= (?:fmul <{lanes} x|call <{lanes} x \w+> @llvm\.fma)", code))


def _multiplications(setup: Setup) -> float:
    """In one path-step, its normals included."""
    program = program_for(setup.problem, frozenset())
    # Written out, the sums have each of their multiplications in the text.
    with (
        patch("ensembles.kernel.path_loop.Tile", _Marked),
        patch("ensembles.kernel.lowering.dense_columns", return_value=None),
        patch.object(Function, "interleaving", nullcontext),
    ):
        text = write_loop(program, program.constant_table(frozenset()), current_target()).text()
        drawing = Function()
        normals._transform(drawing, drawing.array_argument("out", "float"), drawing.index(4))
    step = _RARE_BRANCH.sub("", text.split(_MARK)[1])
    # The one loop within a step takes the species two at a time.
    looped = len(setup.model.state) * _count(step, 2 * LANES)
    # That code makes two normals a lane, and single precision has twice the lanes.
    a_normal = _count(drawing.text(), 2 * LANES) / 4
    return _count(step, LANES) + looped + setup.model.sources * a_normal


def _peak() -> Native:
    code = Function()
    data, count = code.array_argument("data"), code.integer_argument("count")
    factor, chains = (
        data.load(0).spread(LANES),
        [code.variable(data.load(i, LANES)) for i in range(6)],
    )
    with code.count(0, count):
        for chain in chains:
            chain.set(chain.get().fma(factor, factor))
    for i, chain in enumerate(chains):
        data.store(i * LANES, chain.get())
    return Native(code, current_target())


def _row(workload: Workload) -> list[str]:
    plan, peak = make_plan(read_experiment(workload.experiment())), _peak()
    setup = plan.variants[0].setup
    trials = {
        "kernel": lambda: (
            seconds(lambda: simulate(setup, plan.constants, range(_PATHS)))
            / (_PATHS * workload.steps)
        ),
        "operation": lambda: (
            seconds(lambda: peak(data=np.ones(6 * LANES), count=_REPEATS)) / (6 * LANES * _REPEATS)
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
