"""Never add paths to a store in an arithmetic that would not give the ones it holds."""

import json
import platform
from collections.abc import Iterator, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from ensembles._version import NUMERICS_CHANGES, NUMERICS_VERSION, __version__
from ensembles.arrays import Floats
from ensembles.errors import ExperimentError
from ensembles.kernel.machine import current_target
from ensembles.runner.plan import Plan
from ensembles.runner.setup import Setup
from ensembles.runner.simulation import simulate
from ensembles.store.chunks import DamageError
from ensembles.store.layout import Block, Layout
from ensembles.store.metadata import MIXED, Root
from ensembles.store.store import Store

_LIBRARIES = ("numpy", "scipy", "sympy", "llvmlite", "dask", "xarray", "zarr")
_BLOCKS_SEARCHED, _MOST_OF_A_KIND = 64, 8
# In units of `Setup.path_cost`: about a second for each kind of path.
_WORK_FOR_A_KIND = 1e9

Arrays = Mapping[str, Floats]


def provenance() -> dict[str, Any]:
    """The root attributes that say what computes the paths."""
    versions = {"ensembles": __version__, "python": platform.python_version()}
    return {
        "numerics_version": NUMERICS_VERSION,
        "versions": json.dumps(versions | {name: version(name) for name in _LIBRARIES}),
        "machine": f"{platform.system()} {platform.machine()} {current_target().cpu}",
    }


def stored_provenance(root: Root) -> dict[str, Any]:
    kept = {
        name: root.attributes[name] for name in (*provenance(), MIXED) if name in root.attributes
    }
    return {"numerics_version": 1} | kept


def provenance_after_adding(store: Store, root: Root, plan: Plan, may_mix: bool) -> dict[str, Any]:
    """For a store that is about to get more paths. Refuses to mix, unless told to."""
    stored, present = stored_provenance(root), provenance()
    changes = _changes(stored, present)
    if not changes or not (evidence := _first_mismatch(store, root.layout, plan)):
        return stored | present
    if may_mix:
        sentence = (
            f"These results mix two arithmetics. The paths done by then were kept when "
            f"{changes} changed; run again, {evidence}."
        )
        return present | {MIXED: " ".join([*filter(None, [stored.get(MIXED)]), sentence])}
    versions = range(stored["numerics_version"] + 1, NUMERICS_VERSION + 1)
    corrections = [f"\n  - {change}" for number in versions for change in NUMERICS_CHANGES[number]]
    raise ExperimentError(
        f"more paths would not match the stored ones: run again here, {evidence}. What differs: "
        f"{changes}."
        + " The later numerics correct these:" * bool(corrections)
        + "".join(corrections)
        + "\nNothing was changed. To go on, do one of these:"
        "\n  - choose another --out, which runs every path afresh and keeps these results too"
        "\n  - use what wrote this store"
        "\n  - add --mix-numerics, which keeps every full block and marks the results as mixed",
        source=store.files.location,
    )


def _changes(stored: Mapping[str, Any], present: Mapping[str, Any]) -> str:
    """Such as "scipy (1.15.0, now 1.16.2)"; empty where nothing differs."""

    def flat(attributes: Mapping[str, Any]) -> dict[str, Any]:
        named = {"the numerics version": attributes["numerics_version"]}
        named |= json.loads(attributes["versions"])
        return named | ({"the machine": attributes["machine"]} if "machine" in attributes else {})

    old, new = flat(stored), flat(present)
    return ", ".join(f"{k} ({v}, now {new.get(k)})" for k, v in old.items() if v != new.get(k))


def _first_mismatch(store: Store, layout: Layout, plan: Plan) -> str | None:
    """Run some stored paths again, and say where the first that differs does so."""
    done: dict[Setup, list[Block]] = {}
    for block, digest in store.receipts(layout):
        if digest is not None:
            first = int(layout.points_of(block.box).flat[0])
            done.setdefault(plan.variant_at(first).setup, []).append(block)
    for setup, blocks in done.items():
        count = int(
            np.clip(_WORK_FOR_A_KIND / setup.path_cost / setup.engine.lanes, 1, _MOST_OF_A_KIND)
        )
        searched = blocks[:: -(-len(blocks) // _BLOCKS_SEARCHED)]
        for (point, path), stored in _telling_paths(store, layout, searched, count).items():
            constants = plan.constants.take(np.array([point]))
            again = simulate(setup, constants, range(path, path + 1)).outputs
            for name in (name for name in stored if name in again):
                old, new = stored[name], again[name][0]
                if (differs := (old != new) & ~(np.isnan(old) & np.isnan(new))).any():
                    column = int(differs.argmax())
                    ours, theirs = float(new[column]), float(old[column])
                    place = f"path {path}{plan.sweep.where(point)}"
                    return f"{place} gives {name} = {ours!r} where {theirs!r} is stored"
    return None


def _telling_paths(
    store: Store, layout: Layout, blocks: list[Block], count: int
) -> dict[tuple[int, int], Arrays]:
    """By (point, path), the outputs of so many paths of each kind."""
    best: dict[int, list[tuple[float, tuple[int, int], Arrays]]] = {}
    for block in blocks:
        try:
            chunks = {
                o.name: store.chunk(layout.arrays[o.name], block.index) for o in layout.outputs
            }
        except DamageError:
            continue
        arrays = {name: chunk.reshape(-1, chunk.shape[-1]) for name, chunk in chunks.items()}
        points = layout.points_of(block.box).ravel()
        for kind, scores in enumerate(_scores(arrays)):
            found = best.setdefault(kind, [])
            for row in np.argsort(-scores, kind="stable")[: min(count, (scores > 0).sum())]:
                point, offset = divmod(int(row), len(block.paths))
                outputs = {name: values[row].copy() for name, values in arrays.items()}
                found.append((scores[row], (int(points[point]), block.paths[offset]), outputs))
    ranked = (sorted(found, key=lambda entry: -entry[0])[:count] for found in best.values())
    return {place: outputs for found in ranked for _, place, outputs in found}


def _scores(arrays: Arrays) -> Iterator[Floats]:
    """For each kind of path that meets a rule of its own: above 0 for those, the furthest first."""
    final, zero = arrays["final"], np.zeros(arrays["final"].shape)
    last_loss = np.nan_to_num(arrays.get("extinction_time", zero) + 1).max(axis=1)
    lowest = arrays.get("continuous_minimum", zero)
    yield np.ones(len(final))
    yield last_loss
    yield (1 + last_loss) * np.isnan(final[:, 0])
    yield np.nan_to_num(arrays["zero_hits"]).max(axis=1)
    yield np.nan_to_num(-lowest).max(axis=1)
    yield np.isnan(lowest).sum(axis=1, dtype=float) * ~np.isnan(final[:, 0])
    yield np.nan_to_num(lowest * (last_loss > 0)[:, None]).min(axis=1)
