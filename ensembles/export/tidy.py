"""The per-path results as a long table: a row for each point, path and variable or observable."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ensembles.arrays import Integers
from ensembles.store.chunks import ArraySpec
from ensembles.store.layout import DRAWS, Block
from ensembles.store.names import stored_name
from ensembles.store.store import Store
from ensembles.workflow.box_reader import BoxReader
from ensembles.workflow.stored import stored_experiment


@dataclass(frozen=True)
class Labelled:
    """A column of text: for each row, an index into `labels`."""

    codes: Integers
    labels: Sequence[str]


Columns = dict[str, NDArray[Any] | Labelled]


class TidyPaths:
    """Gives the columns of one finished block after another."""

    def __init__(self, store: Store) -> None:
        root = store.existing_root()
        experiment = stored_experiment(store, root)
        self._store, self._layout, spec = store, root.layout, experiment.spec
        self._swept = {name: experiment.sweep.column(name) for name in experiment.sweep.names}
        self._subjects, self._drawn = [*spec.variables, *spec.observe], spec.drawn
        self._attractor: ArraySpec | None = next(
            (own for own in root.specs if own.name == "attractor"), None
        )
        self.blocks = [block for block, digest in store.receipts(root.layout) if digest is not None]
        if root.is_complete:
            # Reading a block that has gone then says that it is damaged.
            self.blocks = list(root.layout.blocks())

    def __iter__(self) -> Iterator[Columns]:
        return map(self._columns, self.blocks)

    def _columns(self, block: Block) -> Columns:
        layout, reader = self._layout, BoxReader(self._store, self._layout, block.box, [block])
        shape = len(reader.points), len(block.paths), len(self._subjects)

        def spread(values: NDArray[Any]) -> NDArray[Any]:
            return np.broadcast_to(values, shape).ravel()

        columns: Columns = {}
        for name, column in self._swept.items():
            own = column[reader.points, None, None]
            if column.dtype.kind in "OUT":
                labels, codes = np.unique(own.astype(str), return_inverse=True)
                columns[name] = Labelled(spread(codes.reshape(own.shape)), labels.tolist())
            else:
                columns[name] = spread(own)
        columns["path"] = spread(np.array(block.paths)[:, None])
        columns["species"] = Labelled(spread(np.arange(shape[2])), self._subjects)
        results: dict[str, NDArray[Any]] = {}
        for name, axis, _ in (own for own in layout.outputs if own.name != DRAWS.name):
            # An observable's results go in the columns of the same meaning.
            meaning = "time_average" if name == "observed" else name.removeprefix("observed_")
            place = slice(layout.species) if axis == "species" else slice(layout.species, None)
            whole = results.setdefault(meaning, np.full(shape, np.nan))
            whole[..., place] = reader.block_values(name, block)
        results["failed"] = reader.block_values("failed", block)[..., None]
        if self._attractor:
            results["attractor"] = self._store.chunk(self._attractor, block.index).reshape(
                *shape[:2], 1
            )
        if self._drawn:
            draws = reader.block_values(DRAWS.name, block)
            results |= {f"drawn_{name}": draws[..., [i]] for i, name in enumerate(self._drawn)}
        return columns | {stored_name(name, self._swept): spread(v) for name, v in results.items()}
