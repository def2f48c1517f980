"""How near the kernel is to what the CPU can do: python -m benchmarks.kernel_floor

The floor is the time that the reference step's multiplications, fused multiply-adds, minima and
comparisons need at this core's measured rate of fused multiply-adds, whose units they share.
"""

import re

import numpy as np

from benchmarks.timing import hardware, interleaved, print_table, seconds
from benchmarks.workloads import REFERENCE
from ensembles.experiment.loading import read_experiment
from ensembles.kernel import normals
from ensembles.kernel.builder import Function
from ensembles.kernel.machine import Native, current_target
from ensembles.kernel.path_code import PathCode, Recipe
from ensembles.kernel.values import LANES
from ensembles.runner.plan import make_plan
from ensembles.runner.simulation import simulate

_PATHS, _REPEATS = 2048, 2_000_000


def _operations(code: str) -> int:
    return len(
        re.findall(
            r"= (?:fmul|fcmp \w+|call) <\d+ x (?:double|float)> (?!@llvm\.(?:fabs|sqrt))", code
        )
    )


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


def main() -> None:
    plan = make_plan(read_experiment(REFERENCE.experiment()))
    setup, peak, drawing = plan.variants[0].setup, _peak(), Function()
    text = PathCode(Recipe(setup.update), current_target()).code.text()
    # The loop over steps runs from the call for normals to the loop's own increment.
    step = text[text.index("call void %fill") : text.rindex("fpext")]
    step += text[text.rindex("fpext") :].partition("sitofp")[0]
    words, out = drawing.array_argument("states", "i64"), drawing.array_argument("out", "float")
    normals._fill(drawing, words, drawing.index(0), out, drawing.index(2))
    # Single precision has twice the lanes.
    count = _operations(step) + _operations(drawing.text()) / 2
    trials = {
        "kernel": lambda: (
            seconds(lambda: simulate(setup, plan.constants, range(_PATHS)))
            / (_PATHS * REFERENCE.steps)
        ),
        "operation": lambda: (
            seconds(lambda: peak(data=np.ones(6 * LANES), count=_REPEATS)) / (6 * LANES * _REPEATS)
        ),
    }
    t = interleaved(trials, 31)
    floor = count * t["operation"]
    print(f"One core. {hardware()}.\n")
    print_table(
        ["operations a path-step", "floor, ns", "kernel, ns", "kernel over floor"],
        [
            [
                f"{count:g}",
                f"{1e9 * floor:.2f}",
                f"{1e9 * t['kernel']:.2f}",
                f"{t['kernel'] / floor:.2f}",
            ]
        ],
    )


if __name__ == "__main__":
    main()
