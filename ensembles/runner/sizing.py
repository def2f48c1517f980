"""Choose the size of a block. Results do not depend on it."""

import math
from dataclasses import replace

from ensembles.engines.engine import groups_of
from ensembles.errors import ExperimentError
from ensembles.experiment.sweep import SETTINGS
from ensembles.kernel.histogram import BINS, GROUPS
from ensembles.kernel.moments import LEAF
from ensembles.runner.plan import Plan
from ensembles.store.files import physical_memory
from ensembles.store.layout import DRAWS, ENDS, HISTOGRAMS, Layout, PathArray
from ensembles.store.names import LATER_NAMES

# In units of `Setup.path_cost`: enough to dwarf the writes, little enough to lose.
_LEAST_WORK, _MOST_WORK = 2**25, 2**30
_BLOCKS_WANTED = 24
_MOST_ROWS = 2**15
_BLOCK_BYTES = 2**26
_CHUNK_BYTES = 2**22
_LARGEST_CHUNK_BYTES = 1.5e9
# For quantiles: the ranks of one saved time, and of all times, variables and points together.
_FEWEST_RANKS, _MOST_RANKS, _ALL_RANKS = 32, 256, 2**24
_MOST_HISTOGRAMS = 1024
_WORKERS_A_BLOCK, _TASKS_A_WORKER = 64, 4


def _power_of_two_below(number: float) -> int:
    return 1 << (max(int(number), 1).bit_length() - 1)


def _power_of_two_above(number: int) -> int:
    return 1 << (max(number, 1) - 1).bit_length()


def choose_layout(plan: Plan, stored: Layout | None = None) -> Layout:
    """The layout of a new store, or a stored one grown to the plan's paths."""
    spec, sweep = plan.system.spec, plan.sweep
    run, species = spec.run, len(spec.variables)
    if stored:
        return replace(stored, paths=run.paths, kept=run.kept, later_names=LATER_NAMES)
    cells = tuple(spec.space.cells) if spec.space else ()
    saves = plan.variants[0].setup.clock.saves
    path_bytes = 8 * saves * species * math.prod(cells)
    row_bytes = (path_bytes if run.kept else 0) * bool(cells) + 8 * (saves + 16) * (species + 1)
    _check_memory(row_bytes * min(LEAF, run.kept if cells else run.paths), path_bytes, plan)
    work = min(max(plan.cost / _BLOCKS_WANTED, _LEAST_WORK), _MOST_WORK)
    by_work = work * run.paths / max(variant.setup.point_cost for variant in plan.variants)
    # Fewer paths than this would leave vector lanes empty.
    fewest = max(variant.setup.engine.lanes for variant in plan.variants)
    # A scheduler hands out only so many tasks a second, so a long run gets larger ones.
    memory = _BLOCK_BYTES * (2 if work == _MOST_WORK else 1)
    rows = _power_of_two_below(min(max(by_work, fewest), _MOST_ROWS, memory / row_bytes))
    room, box = max(1, rows // max(run.paths, 4 if fewest > 1 else 1)), []
    is_random, variables = any(v.setup.is_random for v in plan.variants), sweep.size * species
    ranks = min(_power_of_two_below(_ALL_RANKS / (variables * saves)), _MOST_RANKS)
    ranks *= is_random and ranks >= _FEWEST_RANKS
    if has_histograms := is_random and variables <= _MOST_HISTOGRAMS:
        room = min(room, max(1, memory // (8 * GROUPS * BINS * species)))
    for name, size in reversed(list(zip(sweep.names, sweep.shape, strict=True))):
        # A block has one kernel and one clock. Its share of an axis is evened out.
        pieces = size if name in SETTINGS else -(-size // min(size, room))
        box.append(-(-size // pieces))
        room //= box[-1]
    points = math.prod(box)
    block_paths = max(
        LEAF,
        _power_of_two_below(rows // points),
        _power_of_two_above(run.paths) if points > 1 else 0,
    )
    kept_chunk = _power_of_two_below(_CHUNK_BYTES / (path_bytes * points))
    return Layout(
        swept=sweep.names,
        sweep_shape=sweep.shape,
        box_shape=tuple(reversed(box)),
        paths=run.paths,
        block_paths=block_paths,
        kept=run.kept,
        kept_chunk=min(kept_chunk, block_paths, _power_of_two_above(run.kept)),
        saves=saves,
        species=species,
        observables=len(spec.observe),
        cells=cells,
        outputs=_outputs(plan),
        later_names=LATER_NAMES,
        drawn_parameters=len(spec.drawn),
        ranks=ranks,
        has_histograms=has_histograms,
    )


def blocks_a_task(blocks: int, workers: int) -> int:
    """More as a cluster grows, so that its scheduler keeps up, while each worker has several."""
    return min(-(-workers // _WORKERS_A_BLOCK), -(-blocks // (_TASKS_A_WORKER * workers))) or 1


def _outputs(plan: Plan) -> tuple[PathArray, ...]:
    """What any variant records."""
    recorded = (
        PathArray(
            output.name, "species" if group.of_variables else "observable", output.description
        )
        for variant in plan.variants
        for group in groups_of(variant.setup.problem)
        for output in group.outputs
    )
    return tuple(dict.fromkeys([*ENDS, *recorded, *[DRAWS] * bool(plan.system.spec.drawn)]))


def _check_memory(block_bytes: int, path_bytes: int, plan: Plan) -> None:
    spec = plan.system.spec
    working = 8 * 16 * len(spec.variables) * math.prod(spec.space.cells) if spec.space else 0
    needed = 2 * block_bytes + working
    if needed > physical_memory() / 2 or (spec.run.kept and path_bytes > _LARGEST_CHUNK_BYTES):
        raise ExperimentError(
            f"too large for memory: one kept path takes {size_in_words(path_bytes)} and one task "
            f"{size_in_words(needed)}; save less often (save_every), keep fewer paths (keep_paths)"
            + (" or use fewer cells" if spec.space else ""),
            "space.cells" if spec.space else "run.save_every",
            plan.system.experiment.source,
        )


def disk_bytes(layout: Layout) -> int:
    """An upper estimate of the store's size: noisy floats hardly compress."""
    series = 8 * math.prod(layout.sweep_shape) * layout.saves * (4 * layout.species + 6)
    files = layout.block_count * len(layout.arrays)
    # Counts are small numbers, and mostly zero.
    sizes = (a.nbytes // (2 if name == HISTOGRAMS else 1) for name, a in layout.arrays.items())
    series += (
        8 * math.prod(layout.sweep_shape) * layout.saves * layout.species * 7 * bool(layout.ranks)
    )
    return sum(sizes) + series + 4096 * files


def size_in_words(count: float) -> str:
    """Such as "1.2 GB"."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.0f} PB"
