"""The names that results use, and so which folders of a store are ours to remove."""

from collections.abc import Iterable

# A swept name may not be one of these. The list is closed: any later name gives way instead.
_AXES = (
    "time species other_species path kept_path observable statistic subject bound criterion "
    "threshold_level community_rank extinction_order_rank attractor_number"
)
_OF_PATHS = (
    "blocks trajectory initial final minimum continuous_minimum time_average time_average_trend "
    "extinction_time zero_hits observed log_final failed done attractor"
)
_OF_POINTS = (
    "equilibrium scheme_used state_mean state_variance survival joint_survival finite_paths "
    "mean_square_deviation mean_square_error effective_sample_size unevenness summary "
    "final_covariance linear_noise_covariance mean_square_linear stability_verdict "
    "extinction_risk community community_share extinction_order extinction_order_share "
    "persistence_verdict boundary_community attractor_kind attractor_low attractor_high "
    "attractor_period attractor_share"
)
# Those that are not a recorder's outputs.
LATER_NAMES = (
    "is_population",
    "observed_survival",
    "observed_extinction_risk",
    "persistence_reason",
    "invasion_graph",
    "drawn_parameter",
    "parameter_influence",
    "influenced",
    "state_quantile",
    "quantile",
    "stationary_density",
    "stationarity",
    "density_low",
    "density_high",
    "density_bin",
    "quasi_stationary_sample",
    "sample",
)


def reserved_names(swept: Iterable[str], is_spatial: bool) -> set[str]:
    names = {*_AXES.split(), *_OF_PATHS.split(), *_OF_POINTS.split()}
    return names | {f"critical_{name}" for name in swept} | ({"s1", "s2"} if is_spatial else set())


def stored_name(name: str, swept: Iterable[str]) -> str:
    """The name, with _ added for as long as a swept name has it in any case."""
    taken = {other.casefold() for other in swept}
    while name.casefold() in taken:
        name += "_"
    return name
