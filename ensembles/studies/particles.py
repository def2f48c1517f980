"""Unit vectors under a linear equation, stepped on the kernel."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy as sp

from ensembles.arrays import Floats
from ensembles.engines.choice import FIXED_STEPS
from ensembles.engines.engine import Starts
from ensembles.engines.fixed_steps import program_for
from ensembles.engines.loop_call import LoopCall
from ensembles.engines.state import Problem
from ensembles.experiment.timing import Clock
from ensembles.kernel.normals import Randomness
from ensembles.kernel.streams import Purpose, uniforms
from ensembles.model.constants import Constants
from ensembles.model.equations import Model, Vector
from ensembles.model.scope import numbered
from ensembles.model.subjects import plain_subjects
from ensembles.model.variables import AtZero, Kind, Variable
from ensembles.schemes.choice import SCHEMES


@lru_cache(maxsize=32)
def _linear_model(
    model: Model, n: int, places: tuple[int, ...]
) -> tuple[Model, dict[int, sp.Symbol]]:
    """A linear model of n variables with the given one's Wiener processes.

    `places` are the entries of the stack (J, B₁, B₂, …) that are in use; each gets a symbol.
    """
    symbols, state = dict(zip(places, numbered("j", len(places)), strict=True)), numbered("u", n)

    def product(matrix: int) -> Vector:
        return tuple(
            sp.Add(*(symbols.get(row * n + j, 0) * x for j, x in enumerate(state)))
            for row in range(matrix * n, (matrix + 1) * n)
        )

    # A deviation is no population.
    variables = tuple(
        Variable(x.name, x, x, Kind.AUXILIARY, AtZero.ALLOW, None, True) for x in state
    )
    noise = tuple(product(k + 1) for k in range(model.sources))
    model = replace(model, variables=variables, events=(), stratonovich=False)
    return replace(model, drift=product(0), diffusion=noise), symbols


class Particles:
    """`count` for each point, which advance by `steps` at a time.

    `stack[point]` is J, B₁, B₂, …, with one step as the unit of time. Of `model`, only the Wiener
    processes count, and whether it is a map.
    """

    def __init__(
        self,
        model: Model,
        scheme: str,
        constants: Constants,
        stack: Floats,
        norm: Floats,
        count: int,
        steps: int,
        randomness: Randomness,
    ) -> None:
        points, n = len(stack), stack.shape[-1]
        stack = stack.reshape(points, -1)
        places = tuple(np.flatnonzero(stack.any(axis=0)).tolist())
        model, symbols = _linear_model(model, n, places)
        entries = {symbol: stack[:, i] for i, symbol in symbols.items()}
        self._norm, numbers = norm, np.tile(np.arange(count), points)
        directions = uniforms(randomness.seed, (Purpose.STABILITY,), numbers, n).T - 0.5
        self.u = directions.reshape(points, count, n)
        self._normalise()
        paths = FIXED_STEPS.start(
            Problem(model, SCHEMES[scheme], plain_subjects(model.variables)),
            Clock(1.0, steps, steps, 0),
            constants.adding(entries).repeated(count),
            Starts(directions, numbers, randomness),
        )
        # They are advanced too often, and too briefly, to set a call up each time.
        self._call = LoopCall(program_for(paths.problem, paths.late), paths, steps)

    @classmethod
    def iterating(
        cls, stack: Floats, norm: Floats, count: int, steps: int, randomness: Randomness
    ) -> "Particles":
        """Under the map u ↦ (A + Σ Cₖξₖ) u, with independent normals."""
        model = Model((), (), is_map=True, diffusion=((),) * (stack.shape[1] - 1))
        return cls(model, "map", Constants(len(stack), {}), stack, norm, count, steps, randomness)

    def advance(self) -> Floats:
        """Step on from `u`, and give the factor by which each squared norm grew."""
        call, n = self._call, self.u.shape[-1]
        call.carried[:n, : len(call.series.states)] = self.u.reshape(-1, n).T
        call.run()
        self.u = call.series.states[:, -1].reshape(self.u.shape)
        return self._normalise()

    def _normalise(self) -> Floats:
        squares: Floats = np.einsum("pci,pci->pc", self.u @ self._norm, self.u)
        self.u = self.u / np.sqrt(np.where(squares > 0, squares, 1))[..., None]
        return squares


def halves(series: Floats) -> tuple[Floats, Floats]:
    """The mean over the periods kept, and its second half less its first."""
    first, second = np.array_split(series[len(series) // 6 :], 2)
    return np.concatenate([first, second]).mean(axis=0), second.mean(axis=0) - first.mean(axis=0)
