"""The figures of the report, for your own use.

Each takes a dataset and an optional Matplotlib axis, and returns the axis. A figure of one sweep
point draws the last, unless you select another: `paths(ds.sel(sigma=0.2))`. A figure that does
not apply to the dataset raises ValueError.
"""

from ensembles.reporting.plots.communities import invasion_graph
from ensembles.reporting.plots.dynamics import basins, orbit_diagram, paths, phase_plane
from ensembles.reporting.plots.influence import parameter_influence
from ensembles.reporting.plots.long_run import joint_density, quasi_stationary, stationary_density
from ensembles.reporting.plots.persistence import final_distribution, risk_curve, survival
from ensembles.reporting.plots.space import field, unevenness
from ensembles.reporting.plots.stability import (
    bifurcation_diagram,
    effective_sample_size,
    growth_rates,
    mean_square,
    stability_map,
)
from ensembles.reporting.plots.sweeps import across_sweep

__all__ = [
    "across_sweep",
    "basins",
    "bifurcation_diagram",
    "effective_sample_size",
    "field",
    "final_distribution",
    "growth_rates",
    "invasion_graph",
    "joint_density",
    "mean_square",
    "orbit_diagram",
    "parameter_influence",
    "paths",
    "phase_plane",
    "quasi_stationary",
    "risk_curve",
    "stability_map",
    "stationary_density",
    "survival",
    "unevenness",
]
