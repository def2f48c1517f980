"""DejaVu Sans, cut down to the letters that most figures use.

Matplotlib reads a whole font again for each PDF, which takes longer than drawing it.
"""

import functools
import io
import os
import tempfile
import zlib
from contextlib import suppress
from pathlib import Path

import matplotlib as mpl
from matplotlib.font_manager import FontEntry, fontManager, get_font

from ensembles._version import __version__

WHOLE, _SHORT = "DejaVu Sans", "DejaVu Sans Abridged"
_ASCII, _GREEK, _SCRIPTS = range(0x20, 0x7F), range(0x391, 0x3CA), range(0x2070, 0x208A)
_LETTERS = "".join(map(chr, [*_ASCII, *_GREEK, *_SCRIPTS])) + "¹²³×−≤≥∞…"


@functools.cache
def families() -> list[str]:
    """The whole font comes last, and draws any other letter."""
    version = zlib.crc32(f"{mpl.__version__} {__version__} {_LETTERS}".encode())
    path = Path(mpl.get_cachedir(), f"ensembles-{version:08x}.ttf")
    # Without the file, figures are only slower.
    with suppress(OSError):
        if not path.exists():
            _write_whole(path, _abridged())
        fontManager.ttflist.append(FontEntry(fname=str(path), name=_SHORT, size="scalable"))
        return [_SHORT, WHOLE]
    return [WHOLE]


def fonts_for(text: str) -> tuple[list[str], str]:
    """Installed fonts that have the letters that DejaVu lacks, and the letters that none has."""
    lacking = set(text) - set(_LETTERS)
    found: list[str] = []
    upright = {font.name: font.fname for font in fontManager.ttflist if font.style == "normal"}
    # The last resort draws a box for any letter.
    for name in [
        WHOLE,
        *sorted(name for name in upright if "lastresort" not in name.lower().replace(" ", "")),
    ]:
        if not lacking:
            break
        with suppress(OSError, RuntimeError):
            font = get_font(upright[name])
            if own := {letter for letter in lacking if font.get_char_index(ord(letter))}:
                found, lacking = [*found, name], lacking - own
    return [name for name in found if name != WHOLE], "".join(sorted(lacking))


def _abridged() -> bytes:
    from fontTools import subset  # Slow to import, and needed once on a machine.

    options = subset.Options(legacy_kern=True, hinting=False, notdef_outline=True)
    options.drop_tables += ["FFTM", "GDEF", "GPOS", "GSUB", "MATH"]
    cutter = subset.Subsetter(options)
    cutter.populate(text=_LETTERS)
    with subset.load_font(Path(mpl.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), options) as font:
        cutter.subset(font)
        font.save(buffer := io.BytesIO())
    return buffer.getvalue()


def _write_whole(path: Path, data: bytes) -> None:
    """Another process may be doing the same, and nobody must see half a file."""
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    Path(file.name).replace(path)
