"""The child interpreters that help to render."""

from ensembles.runner.children import Children

# Each holds Matplotlib in memory, and a report has about ten figures.
_MOST = 3


class Helpers(Children):
    def __init__(self, cores: int) -> None:
        super().__init__("ensembles.reporting.rendering.warmed")
        self.count = min(cores - 1, _MOST)
