"""What a run settled for itself. The values stand in the experiment, and the reasons here."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

ATTRIBUTE = "choices"


@dataclass(frozen=True)
class Choices:
    # Each is empty where the file gave the value.
    scheme: str = ""
    dt: str = ""
    # Why the step may be too large all the same.
    doubt: str = ""
    # With [precision]: the cap, and by statistic the share of its half-width that bias may take.
    most_paths: int = 0
    bias_shares: Mapping[str, float] = field(default_factory=dict)

    def attributes(self) -> dict[str, str]:
        return {} if self == Choices() else {ATTRIBUTE: json.dumps(asdict(self))}

    @classmethod
    def stored_in(cls, attributes: Mapping[str, Any]) -> "Choices":
        return cls(**json.loads(attributes.get(ATTRIBUTE, "{}")))
