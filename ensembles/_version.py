__version__ = "0.2.0"

# It rises whenever some path comes out with other bits than before.
NUMERICS_VERSION = 2
# What each version corrected, for the message that refuses to mix two.
NUMERICS_CHANGES = {
    2: (
        "adaptive counts steps below zero as the other engines do, and lets a species leave zero "
        "at the exact time",
        "adaptive gets past an inflow that switches on, where it used to fail",
        "an absorbed species is at zero from then on, within rk4's steps too, with no further dips",
        "continuous_minimum is never NaN on a path that did not fail",
        "1 - exp(-a*n) and its like keep their digits as n becomes small",
        "adaptive follows ln x wherever growth per capita has a limit, so a deep dip is no loss",
        "adaptive keeps the digits of species that feed one another, however rare they get",
        "nothing counts as extinct after its path has failed",
    ),
}
