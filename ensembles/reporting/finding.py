"""One thing that a run found, and how much it matters."""

from dataclasses import dataclass
from enum import IntEnum, auto


class Weight(IntEnum):
    """What matters most comes first. A change along the sweep is what a sweep is run for."""

    # It puts every other finding in doubt.
    DOUBT = auto()
    ASKED_FOR = auto()
    SEVERAL_OUTCOMES = auto()
    CHANGE = auto()
    OBSERVED = auto()
    LOSS = auto()
    STATE = auto()
    LEVEL = auto()
    # These are not shown beside the first figure.
    DETAIL = auto()
    HINT = auto()


@dataclass(frozen=True)
class Finding:
    text: str
    weight: Weight
    # The first of these that the report has shows it.
    figures: tuple[str, ...] = ()
