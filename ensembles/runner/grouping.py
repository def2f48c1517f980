"""Which blocks run together, so that their points draw their common noise once."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import islice

from ensembles.engines.choice import FIXED_STEPS
from ensembles.runner.plan import Plan
from ensembles.store.layout import Block, Layout

# Four points save three quarters of what any number could.
_MOST_POINTS, _TASKS_A_WORKER = 4, 1.5
_MOST_BYTES, _BLOCKS_IN_VIEW = 96 * 2**20, 512


def grouped(
    plan: Plan, layout: Layout, blocks: Iterator[Block], blocks_a_worker: int
) -> Iterator[list[Block]]:
    """Each group has one variant, and the same paths in different boxes."""
    points = layout.points_of((0,) * len(layout.swept)).size
    rows = points * min(layout.block_paths, layout.paths)
    fitting = _MOST_BYTES // (8 * rows * (layout.saves + 16) * (layout.species + 1))
    most = max(1, min(_MOST_POINTS // points, fitting, int(blocks_a_worker / _TASKS_A_WORKER)))
    if most == 1:
        yield from ([block] for block in blocks)
    while window := list(islice(blocks, _BLOCKS_IN_VIEW)):
        alike = defaultdict(list)
        for block in window:
            variant = plan.variant_at(int(layout.points_of(block.box).flat[0]))
            can_share = variant.setup.engine is FIXED_STEPS and variant.setup.model.sources
            alike[(id(variant), block.number) if can_share else block.index].append(block)
        for own in alike.values():
            count = -(-len(own) // most)
            yield from (own[k::count] for k in range(count))
