"""Who is left at the end, and in what order the others went."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Flags
from ensembles.statistics.intervals import wilson

COMMONEST = 8
_EXTINCTIONS_ORDERED = 3


def community_name(species: Sequence[str], present: Flags) -> str:
    """Such as "x + y" or "none"; for most of many species, such as "all but x"."""
    if len(species) > 8 and present.mean() > 0.5:
        missing = [name for name, on in zip(species, present, strict=True) if not on]
        return f"all but {', '.join(missing)}" if missing else "all"
    return " + ".join(name for name, on in zip(species, present, strict=True) if on) or "none"


def shares(
    slab: Mapping[str, NDArray[Any]], species: Sequence[str]
) -> dict[str, tuple[tuple[str, ...], NDArray[Any]]]:
    """The commonest communities and orders at each point, among all of the slab's paths."""
    deaths, failed = slab["extinction_time"][:, : len(species)], slab["failed"][:, 0]
    alive = np.isnan(deaths) & ~np.isposinf(slab["continuous_minimum"][:, : len(species)])
    turns = np.zeros(deaths.shape, dtype=np.uint8)
    for turn in range(1, 1 + min(_EXTINCTIONS_ORDERED, len(species))):
        earliest = np.fmin.reduce(np.where(turns == 0, deaths, np.nan), axis=1, keepdims=True)
        turns[deaths == earliest] = turn

    def order_name(code: NDArray[Any]) -> str:
        groups = (
            [n for n, t in zip(species, code, strict=True) if t == turn] for turn in (1, 2, 3)
        )
        return ", then ".join(" and ".join(group) for group in groups if group) or "none"

    variables: dict[str, tuple[tuple[str, ...], NDArray[Any]]] = {}
    for name, codes, describe in [
        ("community", alive, lambda code: community_name(species, code)),
        ("extinction_order", turns, order_name),
    ]:
        labels, counts = _commonest(codes, failed, describe)
        estimate = np.where(counts[..., None] > 0, wilson(counts, failed.shape[1]), np.nan)
        variables[name] = (f"{name}_rank",), labels
        variables[f"{name}_share"] = (f"{name}_rank", "bound"), estimate
    return variables


def _commonest(
    codes: NDArray[Any], failed: Flags, describe: Callable[[NDArray[Any]], str]
) -> tuple[NDArray[Any], NDArray[Any]]:
    """`codes[point, species, path]`; failed paths are a class of their own."""
    points, n, paths = codes.shape
    # Sorting one hash a path is far quicker than sorting rows.
    weights = np.random.SeedSequence(0).generate_state(n + 1, np.uint64)
    hashes = np.zeros((points, paths), dtype=np.uint64)
    for i in range(n):
        hashes += codes[:, i] * weights[i]
    hashes[failed] = weights[n]
    ordered = np.sort(hashes, axis=1)
    starts = np.ones(ordered.shape, dtype=bool)
    starts[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    point, place = np.nonzero(starts)
    counts = np.diff(np.flatnonzero(starts), append=starts.size)
    ranked = np.lexsort((-counts, point))
    rank = np.arange(len(ranked)) - np.searchsorted(point, point)
    labels = np.full((points, min(COMMONEST, rank.max() + 1)), "", dtype=object)
    tally, names = np.zeros(labels.shape), {int(weights[n]): "failed"}
    for run, column in zip(ranked[rank < COMMONEST], rank[rank < COMMONEST], strict=True):
        at, key = point[run], int(ordered[point[run], place[run]])
        if key not in names:
            names[key] = describe(codes[at, :, np.argmax(hashes[at] == key)])
        labels[at, column], tally[at, column] = names[key], counts[run]
    return labels, tally
