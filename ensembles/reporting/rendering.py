"""From a figure to its files. It imports little, since child interpreters load it to help."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

_UNDATED: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}


@contextmanager
def styled(style: Any) -> Iterator[None]:
    """Without touching the user's own Matplotlib settings."""
    with mpl.rc_context(style), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def files_of(figure: Figure, kinds: Mapping[str, str], style: Any) -> dict[str, bytes]:
    """`kinds` gives png, pdf or svg for each file's name. No file has a date in it."""
    files = {}
    with styled(style):
        # With an engine, or even "none" in its place, each file is laid out and drawn twice.
        if engine := figure.get_layout_engine():
            figure.set_dpi(140)
            engine.execute(figure)
            figure.set_layout_engine(None)
        for name, kind in kinds.items():
            figure.savefig(
                buffer := io.BytesIO(), format=kind, dpi=140, metadata=_UNDATED.get(kind)
            )
            files[name] = buffer.getvalue()
    return files
