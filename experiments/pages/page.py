"""A page about one paper: text, figures, and claims set against what the runs give."""

import tomllib
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import ensembles
from ensembles.reporting.numbers import with_interval
from ensembles.reporting.plots.canvas import rendered, sheet

EXPERIMENTS = Path(__file__).parent.parent
RESULTS = EXPERIMENTS.parent / "results"

# The claim, the printed value, the computed one, and whether they agree; None if untested.
Claim = tuple[str, str, str, bool | None]


def tables(name: str, **changes: dict[str, Any] | None) -> dict[str, Any]:
    """An experiment file's tables, each change merged into one of them; None removes it."""
    loaded = tomllib.loads((EXPERIMENTS / f"{name}.toml").read_text(encoding="utf-8"))
    return loaded | {
        key: None if new is None else loaded.get(key, {}) | new for key, new in changes.items()
    }


def run(name: str) -> xr.Dataset:
    return ensembles.run(EXPERIMENTS / f"{name}.toml", RESULTS / name, overwrite=True).load()


def estimate(dataset: xr.Dataset, statistic: str, subject: str = "") -> xr.DataArray:
    return dataset.summary.sel(statistic=statistic, subject=subject)


def interval(values: xr.DataArray | np.ndarray) -> str:
    return with_interval(np.asarray(values))


def point(state: Iterable[float], digits: int = 6) -> str:
    return f"({', '.join(f'{x if abs(x) > 1e-6 else 0:.{digits}g}' for x in np.asarray(state))})"


def rounds_to(values: Any, *printed: str) -> bool:
    """Whether each value matches a printed one to within a unit of its last digit."""
    pairs = zip(np.ravel(values), map(Decimal, printed), strict=True)
    return all(abs(x - float(p)) <= 10.0 ** int(p.as_tuple().exponent) for x, p in pairs)


def interior(analysis: xr.Dataset) -> xr.Dataset:
    return analysis.isel(equilibrium=(analysis.state > 0).all("species").values)


def bifurcations(analysis: xr.Dataset, kind: str) -> np.ndarray:
    return analysis.bifurcation_value.values[analysis.bifurcation_kind.values == kind]


class Page:
    def __init__(self, name: str, title: str, introduction: str) -> None:
        self._name, self._folder = name, RESULTS / "papers"
        self._parts = [f"# {title}", introduction]
        (self._folder / "figures").mkdir(parents=True, exist_ok=True)

    def text(self, *paragraphs: str) -> None:
        self._parts += paragraphs

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        lines = (header, ["---"] * len(header), *rows)
        self.text("\n".join(f"| {' | '.join(line)} |" for line in lines))

    def claims(self, claims: Iterable[Claim]) -> None:
        outcomes = {True: "agrees", False: "**differs**", None: "not tested"}
        rows = ((*words, outcomes[agrees]) for *words, agrees in claims)
        self.table(["Claim", "Printed", "Computed", ""], rows)

    def figure(
        self, name: str, caption: str, panels: Sequence[Callable[[Axes], object]], columns: int = 3
    ) -> None:
        file = f"figures/{self._name}_{name}.png"
        (self._folder / file).write_bytes(rendered(sheet(panels, columns), "png"))
        self.text(f"![{name.replace('_', ' ')}]({file})", caption)

    def save(self) -> Path:
        path = self._folder / f"{self._name}.md"
        self.text("Written by `make results`. Brackets hold 95% intervals.")
        path.write_text("\n\n".join(self._parts) + "\n", encoding="utf-8")
        return path


def titled(
    draw: Callable[..., Axes], data: xr.Dataset, title: str, **options: Any
) -> Callable[[Axes], object]:
    """A panel for `Page.figure`."""
    return lambda ax: draw(data, ax, **options).set_title(title)
