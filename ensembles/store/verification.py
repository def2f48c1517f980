"""Check every file of a store, and mark what is damaged for the next run to redo."""

import json
from dataclasses import dataclass, field

import numpy as np

from ensembles.store.chunks import ArraySpec, is_intact
from ensembles.store.layout import RECEIPTS, Block, Layout
from ensembles.store.metadata import Root
from ensembles.store.names import stored_name
from ensembles.store.store import Store, digest_of


@dataclass
class Verdict:
    sound_blocks: int = 0
    missing_blocks: int = 0
    faults: list[str] = field(default_factory=list)


def verify_store(store: Store) -> Verdict:
    """The caller holds the folder's lock."""
    root, verdict = store.existing_root(), Verdict()
    layout = root.layout
    if Root.decode(store.read("zarr.json")) is None:
        verdict.faults.append("zarr.json is missing or damaged")
    of_blocks = {spec.name for spec in layout.arrays.values()}
    for spec in root.specs:
        verdict.faults += _metadata_faults(store, spec)
        if spec.name not in of_blocks:
            keys = map(spec.key, np.ndindex(spec.grid))
            verdict.faults += [fault for key in keys if (fault := _fault(key, store.read(key)))]
    damaged = []
    for block, digest in store.receipts(layout):
        receipt = layout.arrays[RECEIPTS].key(block.index)
        if digest is not None:
            faults = _block_faults(store, layout, block, digest)
        elif root.is_complete:
            faults = [f"{receipt} is missing or damaged"]
        else:
            verdict.missing_blocks += 1
            continue
        verdict.faults += faults
        verdict.sound_blocks += not faults
        damaged += [block] if faults else []
    if verdict.faults:
        base = {*of_blocks, *layout.swept, "equilibrium", "scheme_used"}
        base.add(stored_name("is_population", layout.swept))
        base |= {name for spec in layout.arrays.values() for name in spec.dimensions}
        arrays = {name: document for name, document in root.arrays.items() if name in base}
        store.write("zarr.json", Root({**root.identity, "complete": False}, arrays).encode())
    for block in damaged:
        for key in [layout.arrays[RECEIPTS].key(block.index), *reversed(layout.keys_of(block))]:
            store.remove(key)
    return verdict


def _fault(key: str, data: bytes | None) -> str:
    if data is None:
        return f"{key} is missing"
    return "" if is_intact(data) else f"{key} is damaged: it fails its checksum"


def _block_faults(store: Store, layout: Layout, block: Block, digest: int) -> list[str]:
    faults, endings = [], []
    for key in layout.keys_of(block):
        data = store.read(key)
        faults += [fault] if (fault := _fault(key, data)) else []
        endings.append((data or b"")[-4:])
    if not faults and digest_of(endings) != digest:
        return [f"block {'.'.join(map(str, block.index))} is damaged: it holds another run's chunk"]
    return faults


def _metadata_faults(store: Store, spec: ArraySpec) -> list[str]:
    key = f"{spec.name}/zarr.json"
    try:
        sound = ArraySpec.from_metadata(spec.name, json.loads(store.read(key) or b"")) == spec
    except (ValueError, KeyError, TypeError):
        sound = False
    return [] if sound else [f"{key} is missing or damaged"]
