"""Format 1 did not list its arrays: they followed from the rest of its layout."""

from collections.abc import Mapping
from typing import Any

from ensembles.store.layout import ENDS, Layout, PathArray

_BY_SPECIES = {
    "minimum": "the least value at any step",
    "continuous_minimum": "the least value, allowing for dips between steps; inf if never present",
    "time_average": "the average over every step after burn_in",
    "time_average_trend": (
        "the average over the second half of that window less that over the first"
    ),
    "extinction_time": "when the threshold was first reached; NaN for a survivor or a failed path",
    "zero_hits": "the number of steps that went below zero",
}


def layout_of_format_1(stored: Mapping[str, Any]) -> Layout:
    """The order of the outputs is part of every block's digest."""
    fields = dict(stored)
    outputs = [*ENDS, *(PathArray(name, "species", text) for name, text in _BY_SPECIES.items())]
    if fields["observables"]:
        outputs.append(PathArray("observed", "observable", "time averages of [observe]"))
    if fields.pop("in_logs"):
        outputs.append(PathArray("log_final", "species", "ln of the state at t_end (log schemes)"))
    return Layout(**fields, outputs=tuple(outputs), later_names=())
