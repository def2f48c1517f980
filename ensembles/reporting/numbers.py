"""Numbers as they are shown to people: no more digits than the interval supports."""

import math

import numpy as np
import xarray as xr

from ensembles.arrays import Floats


def shown(value: float, digits: int = 5) -> str:
    """An exact value."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == round(value) and abs(value) < 1e12:
        return str(round(value))
    return f"{value:.{digits}g}"


def with_interval(estimate: Floats) -> str:
    """Such as "0.0245 [0.0229, 0.0262]", rounded at the second digit of the half-width."""
    value, low, high = map(float, estimate)
    if math.isnan(value) or math.isnan(low) or low == high:
        return shown(value)
    if high - low <= 1e-6 * abs(value):
        return shown(value, 6)
    widths = [gap for gap in (high - value, value - low) if 0 < gap < math.inf]
    place = math.floor(math.log10(max(widths))) - 1 if widths else -300

    def rounded(number: float) -> str:
        if number == 0 or not math.isfinite(number):
            return shown(number)
        digits = min(max(math.floor(math.log10(abs(number))) - place + 1, 2), 7 if widths else 3)
        if not 1e-4 <= abs(number) < 1e7:
            return f"{number:.{digits - 1}e}"
        decimals = digits - 1 - math.floor(math.log10(abs(number)))
        return f"{round(number, decimals):.{max(decimals, 0)}f}"

    if rounded(low) == rounded(high):
        return shown(value, 7)
    return f"{rounded(value)} [{rounded(low)}, {rounded(high)}]"


def aligned(header: list[str], rows: list[list[str]]) -> str:
    """A plain-text table."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in (header, *rows))
    return "\n".join(lines)


def attractor_name(attractor: xr.Dataset, brief: bool = False) -> str:
    """One attractor of one point in words, such as "sink at (3.546, 0.831)"."""
    attractor = attractor.isel(species=np.isfinite(attractor.attractor_low.values))
    kind = attractor.attractor_kind.values.item()
    low, high = attractor.attractor_low.values, attractor.attractor_high.values
    more = ", …" * (len(low) > 4)
    if kind != "cycle":
        kind = "singular point" if kind == "singular" else kind
        return f"{kind} at ({', '.join(shown(x, 4) for x in low[:4])}{more})"
    name = f"cycle of period {shown(float(attractor.attractor_period), 4)}"
    spans = zip(attractor["species"].values[:4], low, high, strict=False)
    ranges = ", ".join(f"{species} from {a:.3g} to {b:.3g}" for species, a, b in spans)
    return name if brief else f"{name} ({ranges}{more})"
