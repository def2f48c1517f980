"""A tile of a model with jumps. It takes plain steps, and hands over the lanes that need more."""

from collections.abc import Callable

import sympy as sp

from ensembles.kernel.builder import Array
from ensembles.kernel.interruption import blend
from ensembles.kernel.lowering import Lowering
from ensembles.kernel.tile import Tile
from ensembles.kernel.values import LANES, Value
from ensembles.recorders.recorder import Rule
from ensembles.schemes.boundary import any_of
from ensembles.schemes.timers import has_a_negative_rate
from ensembles.schemes.update import DT


class JumpingTile(Tile):
    # Calls the compiled interruption with a step, a memory, the spans and the normals, if any.
    interrupt: Callable[[Value, Array, Array, Array | None], None]
    _is_cut: Value | None = None

    def settle(self, step: Value) -> None:
        model, timers = self._update.model, self._program.timers
        # In a flow, a random jump has cut the step in which it came.
        due = [timer.is_due for timer in timers if model.is_map or timer.jump.rate is None]
        due += [timer.is_reset for timer in timers]
        if (condition := any_of([*due, has_a_negative_rate(model) * int(model.is_map)])) == 0:
            return
        is_due = self._bind(step).mask(condition)
        with self._code.when(is_due.any(), rarely=True):
            self.write_back()
            self.interrupt(step, self._memory, self._spans(is_due, 0.0), None)
            self._residence.read_back()

    def _begin_step(self, level: Lowering, step: Value, drawn: Array) -> None:
        model, timers, count = self._update.model, self._program.timers, len(self._program.carried)
        cuts = any_of([*(timer.cuts_the_step for timer in timers), has_a_negative_rate(model)])
        if cuts != sp.S.Zero and not model.is_map:
            # Those lanes take the step on a copy, which replaces their plain step afterwards.
            self._is_cut = level.mask(cuts)
            self._copy = self._code.local_array("double", (count + 1) * LANES)
            with self._code.when(self._is_cut.any(), rarely=True):
                self.write_back()
                blend(self._code, None, self._memory, self._copy, count)
                self.interrupt(step, self._copy, self._spans(self._is_cut, 1.0), drawn)
        for timer in (timer for timer in timers if timer.jump.rate is not None):
            self._apply(level, [Rule.setting(timer.mark, timer.mark - DT * timer.jump.rate)])

    def _end_step(self) -> None:
        if self._is_cut is not None:
            with self._code.when(self._is_cut.any(), rarely=True):
                self.write_back()
                blend(
                    self._code, self._is_cut, self._copy, self._memory, len(self._program.carried)
                )
                self._residence.read_back()

    def _spans(self, mask: Value, span: float) -> Array:
        spans = self._code.local_array("double", LANES)
        spans.store(0, mask.select(span, -1.0))
        return spans
