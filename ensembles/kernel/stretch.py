"""How a stretch of steps can be taken with no test at each, and tested once at its end.

Thresholds, zero and minima all ask how low something came. So a stretch keeps only those lows.
"""

from dataclasses import dataclass, replace

import sympy as sp

from ensembles.kernel.program import Program
from ensembles.model import functions as fn
from ensembles.model.algebra import derivative, symbols_in, symbols_of
from ensembles.model.draws import LUCK
from ensembles.model.equations import Vector
from ensembles.model.scope import TIME
from ensembles.recorders.minimum import lesser
from ensembles.recorders.recorder import IS_INTACT, Phase, Rule
from ensembles.recorders.recording import Recording
from ensembles.schemes.update import NOW

_FALLS = (fn.Less, fn.AtMost)
# The tests are too small a part of a longer step to repay compiling it twice.
_MOST_VARIABLES = 5


@dataclass(frozen=True)
class Stretch:
    """In `events` and `catching_up`, each coordinate stands for its low."""

    # What is still done at every step.
    recording: Recording
    # The slot that keeps each expression's low. It starts at ∞.
    lows: dict[sp.Expr, sp.Symbol]
    # The variables that stay at zero once they are there, with their steps elsewhere.
    resting: dict[int, sp.Expr]
    # Where one holds, something rare may have happened. `at_zero` is asked of the last state too.
    events: Vector
    at_zero: Vector
    catching_up: tuple[Rule, ...]


def stretch_of(program: Program) -> Stretch | None:
    """None where some rule asks more than how low something came, or none asks at all."""
    update = program.update
    is_short = len(update.values) <= _MOST_VARIABLES and not update.stages
    if program.timers or program.delayed or update.remembered or not is_short:
        return None
    lows, moves = _Lows(program), program.step.moves
    at_zero, resting = [], {}
    for i, (x, move) in enumerate(zip(update.coordinates, moves, strict=True)):
        if any(rule.when != move.at_zero for rule in program.after_move(i)):
            return None
        if move.at_zero != 0:
            if not isinstance(move.at_zero, _FALLS) or move.at_zero.args != (move.usual, 0):
                return None
            at_zero.append(move.at_zero.func(lows.low_of(x, i, Phase.RECORD), 0))
            if isinstance(move.usual, fn.Where) and move.usual.args[:2] == (fn.Equal(x, 0), 0):
                resting[i] = move.usual.args[2]
    events, catching_up = [], []
    rules = [(i, rule) for i in range(len(lows.rules)) for rule in _before_the_move(program, i)]
    for i, rule in rules:
        if rule.when is not None:
            if not isinstance(rule.when, _FALLS) or lows.moves(rule.when.args[1]):
                return None
            falling, level = rule.when.args
            events.append(rule.when.func(lows.low_of(falling, i, rule.phase), level))
        elif _is_a_minimum(rule, [other for _, other in rules if other is not rule]):
            [(slot, value)] = rule.changes
            low = lows.low_of(value.args[1], i, rule.phase)
            catching_up.append(Rule.setting(slot, lesser(low, slot)))
        else:
            lows.rules[i].append(rule)
    if not events + at_zero:
        return None
    return Stretch(
        replace(program.recording, rules=tuple(map(tuple, lows.rules))),
        lows.slots,
        resting,
        (*events, *dict.fromkeys(lows.doubts)),
        tuple(at_zero),
        tuple(catching_up),
    )


def _before_the_move(program: Program, subject: int) -> list[Rule]:
    phases = Phase.WATCH, Phase.RECORD
    return [rule for phase in phases for rule in program.recording.in_phase(phase, [subject])]


def _is_a_minimum(rule: Rule, others: list[Rule]) -> bool:
    """And one that nothing reads, or else sets, until something rare happens."""
    (slot, value), *more = rule.changes
    if more or not isinstance(value, fn.Where) or value != lesser(value.args[1], slot):
        return False
    usual = [part for own in others if own.when is None for pair in own.changes for part in pair]
    conditions = [own.when for own in others if own.when is not None]
    return slot not in symbols_in([value.args[1], *usual, *conditions])


class _Lows:
    """Collects the rules of a stretch, by subject."""

    def __init__(self, program: Program) -> None:
        self._coordinates = program.update.coordinates
        self._moving = {TIME, NOW, LUCK, IS_INTACT, *program.update.model.state, *program.busy}
        self.rules: list[list[Rule]] = [[] for _ in program.recording.rules]
        self.slots: dict[sp.Expr, sp.Symbol] = {}
        # Where a low may not follow from the coordinate's.
        self.doubts: list[sp.Expr] = []

    def moves(self, expression: sp.Expr) -> bool:
        return not symbols_of(expression).isdisjoint(self._moving)

    def low_of(self, expression: sp.Expr, subject: int, phase: Phase) -> sp.Expr:
        """What rises with the subject's coordinate is lowest where that is."""
        if subject < len(self._coordinates):
            x = self._coordinates[subject]
            if (slope := self._greatest_slope(x - expression, x)) is not None:
                self._keep(x, subject, Phase.RECORD)
                if slope != 0:
                    self.doubts += [fn.Less(sp.S.Half, slope), fn.Equal(x, -fn.INFINITY)]
                return expression
        return self._keep(expression, subject, phase)

    def _greatest_slope(self, depth: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
        """Of a constant, or of a constant times |a + b x|."""
        moving = [factor for factor in sp.Mul.make_args(depth) if self.moves(factor)]
        if not moving:
            return sp.S.Zero
        if len(moving) > 1 or not isinstance(moving[0], fn.Abs):
            return None
        [line] = moving[0].args
        slope = derivative(line, x)
        is_plain = symbols_of(line) & self._moving == {x} and not line.atoms(fn.Elementary)
        return fn.Abs(slope * depth / moving[0]) if is_plain and not self.moves(slope) else None

    def _keep(self, expression: sp.Expr, subject: int, phase: Phase) -> sp.Symbol:
        if expression not in self.slots:
            slot = self.slots[expression] = sp.Symbol(f"low{len(self.slots):05d}")
            self.rules[subject].append(Rule.setting(slot, lesser(expression, slot), phase))
        return self.slots[expression]
