"""Where a system can end, from the invasion rates of its communities.

The graph is that of Hofbauer and Schreiber (2022): it leads from one community to another if every
newcomer can grow in the first and every species lost declines in the second. A community that
something invades repels. So does a cycle of them, if some weighted sum of the rates is positive
in each (Schreiber, Benaïm and Atchadé 2011; Hening and Nguyen 2018). Whatever else is an end.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensembles.arrays import Floats
from ensembles.theory.faces import as_flags, as_sets, members_of

# A sign counts only beyond so many half-widths of the 95% interval: many are looked at together.
SURE = 2.0


@dataclass(frozen=True, eq=False)
class Community:
    """Species that live on together. `rates[species]` estimates the growth of each absent one.

    It is NaN where that is unknown, and 0 for a member.
    """

    members: int
    rates: Floats
    # Whether paths from the experiment's own start, less the absent species, came here.
    is_from_start: bool = True
    # Whether something in it grew without end, so that it has no rates.
    is_unbounded: bool = False
    # The absent species whose rate is zero to rounding, so that they neither come nor go.
    neutral: int = 0

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest that each rate can be."""
        value, low, high = self.rates.T
        with np.errstate(invalid="ignore"):
            margin = np.where(np.isinf(value), 0, SURE * (high - low) / 2)
        unknown = np.isnan(value + margin)
        return np.where(unknown, -np.inf, value - margin), np.where(unknown, np.inf, value + margin)

    @cached_property
    def invaders(self) -> int:
        """Those that are sure to grow when rare."""
        return int(as_sets(self.bounds[0] > 0))

    @cached_property
    def repelled(self) -> int:
        """Those that are sure not to."""
        return int(as_sets(self.bounds[1] < 0))


@dataclass(frozen=True)
class End:
    """One community that nothing surely invades, or a cycle of them that may attract."""

    communities: tuple[Community, ...]

    @property
    def always(self) -> int:
        """The species that are in all of it."""
        return int(np.bitwise_and.reduce([community.members for community in self.communities]))

    @property
    def ever(self) -> int:
        return int(np.bitwise_or.reduce([community.members for community in self.communities]))


def links(communities: Sequence[Community], face: int, closure: Callable[[int], int]) -> list[int]:
    """For each community, the set of those that it may lead to within a face."""
    result = []
    for first in communities:
        can_come = closure(first.members | face & ~first.repelled & ~first.neutral)
        result.append(
            sum(
                1 << k
                for k, second in enumerate(communities)
                if second.members & ~first.members
                and not second.members & ~can_come
                and not first.members & ~second.members & second.invaders
            )
        )
    return result


def ends_of(
    communities: Sequence[Community], face: int, closure: Callable[[int], int]
) -> list[End]:
    """Of the system that has only the face's species."""
    communities = [community for community in communities if not community.members & ~face]
    reach = links(communities, face, closure)
    for via in range(len(reach)):
        reach = [own | reach[via] if own >> via & 1 else own for own in reach]
    ends, seen = [], 0
    for k, own in enumerate(reach):
        if seen >> k & 1:
            continue
        cycle = [k, *(j for j in members_of(own) if j != k and reach[j] >> k & 1)]
        seen |= sum(1 << j for j in cycle)
        part = [communities[j] for j in cycle]
        if len(part) > 1 and _may_attract(part, face):
            ends.append(End(tuple(part)))
        else:
            ends += [End((community,)) for community in part if not community.invaders & face]
    return ends


def _may_attract(cycle: Sequence[Community], face: int) -> bool:
    """Unless there are weights under which the rates sum to more than zero in every community."""
    from scipy.optimize import linprog  # Slow to import, and cycles are few.

    least = np.array([community.bounds[0] for community in cycle])
    least = least[:, as_flags(face, least.shape[1]) & np.isfinite(least).all(axis=0)]
    scale = abs(least).max(axis=1, keepdims=True, initial=0)
    if not scale.all():
        return True
    count = least.shape[1]
    # The greatest m with (least/scale) p ≥ m, for weights p between 0 and 1.
    best = linprog(
        np.append(np.zeros(count), -1),
        A_ub=np.column_stack([-least / scale, np.ones(len(least))]),
        b_ub=np.zeros(len(least)),
        bounds=[(0, 1)] * (count + 1),
    )
    return not (best.success and best.fun is not None and best.fun < -1e-7)
