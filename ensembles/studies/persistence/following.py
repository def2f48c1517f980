"""Follow paths on faces until they leave or settle, and measure the communities that they find."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from ensembles.arrays import Flags, Floats, Integers
from ensembles.model.algebra import derivative, symbols_of
from ensembles.model.scope import TIME
from ensembles.model.variables import Kind
from ensembles.studies.persistence.paths import CommunityPaths, Round, Run
from ensembles.studies.persistence.rates import Gains, Rates, estimate_rates
from ensembles.studies.persistence.setting import Setting
from ensembles.studies.persistence.stepping import Design
from ensembles.theory.faces import as_sets
from ensembles.theory.invasion_graph import Community

_FIRST_ROUND = 64
_MOST_HALVINGS = 3
# How often the paths of a round must together meet the rarest state of an environment.
_FEWEST_RENEWALS = 64


@dataclass
class Followed:
    """What became of one run."""

    communities: list[Community] = field(default_factory=list)
    # For the paths that left: the species not rare by then, the state and time, and the path.
    exits: list[tuple[int, Floats, float, int]] = field(default_factory=list)
    saw_too_little: bool = False
    duration: float = 0.0


def follow(setting: Setting, design: Design, runs: Sequence[Run], stream: int) -> list[Followed]:
    if not runs:
        return []
    paths = CommunityPaths(setting, design, runs, stream)
    is_growing = settle(setting, paths)
    results = [Followed() for _ in runs]
    wholes = np.array([setting.wholes[run.point] for run in runs])
    lacks_some = np.array([run.face for run in runs]) != wholes
    measured = _measure(setting, design, paths, np.flatnonzero(lacks_some & ~is_growing))
    for row, (run, result) in enumerate(zip(runs, results, strict=True)):
        result.duration = float((paths.times[row] - run.times).min())
        unknown = np.where(paths.is_member[row, :, None], 0.0, np.full(3, np.nan))
        # A scattered start may lie outside what the model is meant for, as a share above 1 does.
        if is_growing[row] or (paths.is_unbounded[row] & run.from_start).any():
            result.communities.append(Community(run.face, unknown, is_unbounded=True))
        elif row in measured:
            result.communities, result.saw_too_little = measured[row]
        elif paths.live[row].any() or (paths.left_to[row] < 0).all():
            from_start = bool((paths.live[row] & run.from_start).any())
            result.communities.append(Community(run.face, unknown, from_start))
        result.exits += [
            (
                int(paths.left_to[row, path]),
                paths.values[row, path],
                paths.times[row, path],
                int(path),
            )
            for path in np.flatnonzero(paths.left_to[row] >= 0)
        ]
    return results


def settle(setting: Setting, paths: CommunityPaths, *, to_the_end: bool = False) -> Flags:
    """Go on while paths fall or grow. Gives the runs that were still growing at the last.

    Unless `to_the_end`, falling matters only to a run that paths can leave.
    """
    effort, length = setting.effort, _FIRST_ROUND
    can_leave = np.array([to_the_end or run.has_left is not None for run in paths.runs])
    rows, is_growing = np.arange(len(paths.runs)), np.zeros(len(paths.runs), dtype=bool)
    while len(rows := rows[paths.live[rows].any(axis=1)]) and length <= effort.longest:
        was_live = paths.live[rows].sum(axis=1)
        latest = paths.advance(rows, length)
        is_growing[rows], is_falling = _trends(setting, paths, latest)
        if length >= effort.window // 2:
            is_leaving = is_falling | (paths.live[rows].sum(axis=1) < was_live)
            if setting.model.is_random:
                # Where some have left, the last few may only have been lucky so far.
                is_leaving |= (paths.left_to[rows] >= 0).any(axis=1)
            rows = rows[is_growing[rows] | is_leaving & can_leave[rows]]
        length *= 4 if length < effort.window // 4 else 2
    return is_growing


def _trends(setting: Setting, paths: CommunityPaths, latest: Round) -> tuple[Flags, Flags]:
    """By run: whether something grew in every path, and whether some species is on its way out."""
    rows, count, sizes = latest.rows, setting.count, abs(latest.values)
    live, is_member = paths.live[rows, :, None], paths.is_member[rows, None]
    counts = np.pad(is_member, [(0, 0), (0, 0), (0, sizes.shape[3] - count)], constant_values=True)
    counts &= [v.kind is not Kind.ENVIRONMENT for v in setting.model.variables]
    early, late = sizes[:, :, :5].max(axis=2), sizes[:, :, -4:].min(axis=2)
    gone = setting.gone[paths.points[rows], None]
    with np.errstate(invalid="ignore"):
        is_growing = (((late > 1.15 * early) | ~live).all(axis=1) & counts[:, 0]).any(axis=1)
        before, now = sizes[:, :, :5, :count].max(axis=2), sizes[:, :, -4:, :count].max(axis=2)
        is_falling = ((now < before / 2) | (now < 1e6 * gone)) & (now > gone) & is_member & live
    return is_growing & live.any(axis=(1, 2)), is_falling.any(axis=(1, 2))


def _measure(
    setting: Setting, design: Design, paths: CommunityPaths, rows: Integers
) -> dict[int, tuple[list[Community], bool]]:
    """Each round is the next one's burn-in, and only a run's last round counts.

    With a run's communities comes whether that round saw too little of the environment.
    """
    found = {}
    effort, length, count = setting.effort, setting.effort.window, setting.count
    while len(rows := rows[paths.live[rows].any(axis=1)]):
        latest = paths.advance(rows, length, measuring=not setting.model.is_map)
        held = paths.live[rows].any(axis=1)
        width = latest.gains.shape[3]
        widening = [(0, 0), (0, width - count)]
        is_plain = paths.is_member[rows] & np.isin(np.arange(count), list(design.plain))
        units = np.where(is_plain, setting.sizes[paths.points[rows]], 1)
        gains = Gains(
            latest.gains,
            latest.gains if latest.coarse_gains is None else latest.coarse_gains,
            is_control=np.pad(paths.is_member[rows], widening, constant_values=True),
            is_used=paths.live[rows],
            scale=np.pad(setting.faces.usual_rates[paths.points[rows]] * units, widening),
        ).take(np.flatnonzero(held))
        if not len(rows := rows[held]):
            break
        rates = _rates(setting, design, gains)
        is_divided = np.array(
            [np.ptp(own[used]) > 0 for own, used in zip(rates.camps, gains.is_used, strict=True)]
        )
        can_halve = rates.needs_smaller_step & (paths.caution[rows] > 2.0**-_MOST_HALVINGS)
        goes_on = rates.needs_time | can_halve | is_divided & (length < 4 * effort.window)
        renewals = setting.renewal_rates[paths.points[rows]].min(axis=1, initial=np.inf)
        is_short = renewals * latest.duration[held] * paths.live.shape[1] < _FEWEST_RENEWALS
        goes_on |= is_short
        goes_on &= 8 * length <= effort.longest
        paths.caution[rows[can_halve]] /= 2
        for k in np.flatnonzero(~goes_on).tolist():
            communities = _communities(setting, design, paths.runs[rows[k]], gains, rates, k)
            found[rows[k]] = communities, bool(is_short[k])
        rows, length = rows[goes_on], 2 * length
    return found


def _rates(setting: Setting, design: Design, gains: Gains) -> Rates:
    return estimate_rates(gains, design.order, _is_linear(design), setting.model.is_random)


def _communities(
    setting: Setting, design: Design, run: Run, gains: Gains, rates: Rates, k: int
) -> list[Community]:
    """One for each camp of paths: an average over several attractors would belong to none."""
    camps = np.unique(rates.camps[k][gains.is_used[k]])
    is_in_camp = (rates.camps[k] == camps[:, None]) & gains.is_used[k]
    estimates = rates.estimates[[k]]
    if len(camps) > 1:
        estimates = _rates(
            setting, design, gains.take(np.full(len(camps), k), is_in_camp)
        ).estimates
    boundary = setting.faces.boundary(run.face)
    estimates = estimates[:, : setting.count].copy()
    estimates[:, boundary.lacks_limit[run.point]] = np.nan
    estimates[:, boundary.soars[run.point]] = np.inf
    is_neutral = abs(estimates).max(axis=2) <= 1e-7 * setting.faces.usual_rates[run.point]
    return [
        Community(
            run.face, own, bool((used & run.from_start).any()), neutral=int(neutral) & ~run.face
        )
        for own, used, neutral in zip(estimates, is_in_camp, as_sets(is_neutral), strict=True)
    ]


@lru_cache(maxsize=32)
def _is_linear(design: Design) -> bool:
    """Whether every gain is linear in the state, as in Lotka–Volterra systems."""
    model = design.model
    if design.plain or model.is_map or model.all_jumps:
        return False
    gains = [*map(model.log_growth, model.populations), *model.ito_drift[len(model.populations) :]]
    changing = {TIME, *model.state}
    return all(
        changing.isdisjoint(symbols_of(derivative(g, x))) for g in gains for x in model.state
    )
