"""Ensembles of stochastic population models.

The names below and the functions of `ensembles.figures` are public. All else is private.
"""

from ensembles._version import __version__
from ensembles.api import analyze, load, open, recursive_approximation, report, run
from ensembles.errors import ExperimentError

__all__ = [
    "ExperimentError",
    "__version__",
    "analyze",
    "load",
    "open",
    "recursive_approximation",
    "report",
    "run",
]
