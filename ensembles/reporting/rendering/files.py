"""A figure's PNG, PDF or SVG."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from ensembles.reporting.rendering.margins import arrange
from ensembles.reporting.rendering.typeface import families

DPI = 140
_OPTIONS: dict[str, dict[str, Any]] = {
    # Harder compression takes half as long again, and saves a twentieth.
    "png": {"pil_kwargs": {"compress_level": 3}},
    "pdf": {"metadata": {"CreationDate": None}},
    "svg": {"metadata": {"Date": None}},
}


@contextmanager
def styled(style: Any) -> Iterator[None]:
    """Without touching the user's own Matplotlib settings."""
    with mpl.rc_context(style), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def files_of(figure: Figure, kinds: Mapping[str, str], style: Any) -> dict[str, bytes]:
    """`kinds` gives png, pdf or svg for each file's name. No file has a date in it."""
    families()  # A child interpreter may not know them yet.
    with styled(style):
        arrange(figure)
        return {name: _file(figure, kind) for name, kind in kinds.items()}


def _file(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=DPI, **_OPTIONS[kind])
    return buffer.getvalue()
