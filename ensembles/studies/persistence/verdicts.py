"""From the communities of one point to each species' verdict, its reason and its rate."""

import json
from dataclasses import dataclass

import numpy as np

from ensembles.arrays import Floats
from ensembles.statistics.communities import community_name
from ensembles.statistics.verdicts import DIES_OUT, PERSISTS, UNDECIDED
from ensembles.studies.persistence.ensemble import Record
from ensembles.studies.persistence.exploring import Explorer
from ensembles.studies.persistence.objections import from_the_ensemble
from ensembles.studies.persistence.setting import Setting
from ensembles.theory.faces import as_flags, as_sets, members_of
from ensembles.theory.invasion_graph import Community, End, links
from ensembles.words import listed

_MOST_DRAWN, _MOST_NAMED = 32, 8
# In ln x, from a usual size to one that counts as absent.
_FALL_TO_BE_GONE = 30


@dataclass(frozen=True)
class Fate:
    verdict: str
    reason: str
    rate: Floats | None = None
    # The community in which that rate holds.
    community: str = ""


def _few(names: list[str]) -> str:
    return listed(names if len(names) <= 4 else [*names[:3], f"{len(names) - 3} others"])


class Judge:
    """Of one point."""

    def __init__(self, setting: Setting, explorer: Explorer, point: int, record: Record) -> None:
        self._record = record
        self._setting, self._explorer, self._point = setting, explorer, point
        self._survey, self._whole = explorer.surveys[point], setting.wholes[point]
        self._names = setting.model.names[: setting.count]
        self.ends = explorer.ends(point, self._whole)

    def name(self, species: int) -> str:
        return community_name(self._names, as_flags(species, len(self._names)))

    def fates(self) -> dict[int, Fate]:
        sizes = abs(np.array([c.rates[:, 0] for c in self._survey.communities]))
        sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
        slowest = float(sizes.min()) if len(sizes) else 0.0
        fates = {}
        for i in members_of(self._whole):
            resident = self._resident_without(i)
            rate = None if resident is None or np.isnan(resident.rates[i, 0]) else resident.rates[i]
            verdict, reason = self._decide(i, resident if rate is not None else None)
            has_outbreak = verdict == DIES_OUT and resident and resident.invaders >> i & 1
            if verdict == UNDECIDED or has_outbreak:
                verdict, reason = self._by_exhaustion(i) or (verdict, reason)
            if conflict := from_the_ensemble(
                self._setting, self._point, self._record, slowest, i, verdict
            ):
                verdict, reason = UNDECIDED, conflict
            fates[i] = Fate(
                verdict, reason, rate, "" if resident is None else self.name(resident.members)
            )
        return fates

    def graph(self) -> str:
        """As JSON, with the links that the invasion of one group makes; "" if it is too large."""
        communities = self._survey.communities
        if not self._survey.is_complete or len(communities) > _MOST_DRAWN:
            return ""
        at_an_end = {community for end in self.ends for community in end.communities}
        nodes = [
            {
                "name": self.name(c.members),
                "species": c.members.bit_count(),
                "is_end": c in at_an_end,
            }
            for c in communities
        ]
        edges = []
        for k, leads in enumerate(links(communities, self._whole, self._closure)):
            first = communities[k]
            for j in members_of(leads):
                newcomers = communities[j].members & ~first.members
                for i in members_of(newcomers & ~first.repelled):
                    if not newcomers & ~self._closure(first.members | 1 << i):
                        edges.append({"from": k, "to": j, "is_sure": bool(first.invaders >> i & 1)})
                        break
        return json.dumps({"communities": nodes, "links": edges}, ensure_ascii=False)

    def _face_without(self, i: int) -> int | None:
        return self._setting.face_without(self._point, i)

    def _closure(self, species: int) -> int:
        return self._setting.faces.closure(self._point, species)

    def _group(self, i: int, face: int) -> int:
        return int(as_sets(self._setting.faces.boundary(face).groups[self._point, i]))

    def _resident_without(self, i: int) -> Community | None:
        """Where the start goes without i's group; of several, the one that is worst for i."""
        lacking = [c for c in self._survey.communities if not c.members >> i & 1]
        if (face := self._face_without(i)) is not None:
            candidates = self._explorer.reached(self._point, face)
        else:
            # What feeds it cannot be left without it. It has a rate only if it can grow unfed.
            candidates = [c for c in lacking if c.invaders >> i & 1]
        return min(
            candidates, key=lambda c: np.nan_to_num(c.rates[i, 0], nan=-np.inf), default=None
        )

    def _decide(self, i: int, resident: Community | None) -> tuple[str, str]:
        name, survey = self._names[i], self._survey
        for community in survey.communities:
            if community.is_unbounded and community.members != self._whole:
                return UNDECIDED, (
                    f"Something in {self._of(community)} grows "
                    "without end, and the theory needs bounded populations."
                )
        if not self.ends or survey.unresolved & {self._whole, self._face_without(i)}:
            return (
                UNDECIDED,
                "Paths did not settle on any community in the time that they were followed.",
            )
        with_it = [end for end in self.ends if end.ever >> i & 1]
        without = [end for end in self.ends if not end.always >> i & 1]
        if not without and not self._lacks_a_rate(i, resident):
            return PERSISTS, self._why_it_persists(i, resident)
        if not without:
            return UNDECIDED, f"The community that is left without {name} could not be made out."
        if doubt := next(
            filter(None, (self._doubt(i, end, bool(with_it)) for end in without)), None
        ):
            return UNDECIDED, doubt
        if not with_it:
            return DIES_OUT, self._why_it_dies(i, resident)
        kept, lost = with_it[0].communities[0], without[0].communities[0]
        fall = -lost.rates[i, 0] * survey.durations.get(kept.members, np.inf)
        if 0 < fall < _FALL_TO_BE_GONE and not kept.is_unbounded:
            return UNDECIDED, (
                f"{name} declines when rare in {self._of(lost)}, at {lost.rates[i, 0]:.2g}, but "
                "not all paths could be followed for long enough to see it go."
            )
        holds = f"paths also stayed in {self._of(kept)} for as long as they were followed"
        if kept.is_unbounded:
            holds = "paths can also grow without end"
        decider = (
            "the start and chance decide its fate"
            if self._setting.model.is_random
            else "the start decides its fate"
        )
        return UNDECIDED, f"{name} declines when rare in {self._of(lost)}, but {holds}: {decider}."

    def _by_exhaustion(self, i: int) -> tuple[str, str] | None:
        """For what invasion rates cannot tell: an outbreak that ends by itself."""
        name, spent = self._names[i], self._setting.exhausted[self._point]
        if spent >> i & 1:
            return DIES_OUT, f"{name} depends on a total that only falls, and that nothing renews."
        rest = self._whole & ~spent
        if spent and rest >> i & 1 and self._setting.faces.is_at_rest(self._point, rest):
            gone = _few([self._names[j] for j in members_of(spent)])
            return UNDECIDED, (
                f"Without {gone} nothing changes, so invasion rates do not say how much {name} is "
                "left; its final mean does."
            )
        return None

    def _lacks_a_rate(self, i: int, resident: Community | None) -> bool:
        """Where only some faces were followed, the one without a species must have told."""
        has_face = self._face_without(i) is not None
        return not self._survey.is_complete and has_face and resident is None

    def _doubt(self, i: int, end: End, has_refuge: bool) -> str | None:
        """What is unclear about an end that lacks the species."""
        name = self._names[i]
        vague = [
            c for c in end.communities if np.isnan(c.rates[list(members_of(self._whole)), 0]).any()
        ]
        if vague and (has_refuge or end.ever >> i & 1):
            if not self._setting.faces.boundary(vague[0].members).lacks_limit[self._point].any():
                return (
                    f"No path stayed in {self._of(vague[0])} for long enough to measure its rates."
                )
            return (
                f"Near {self._of(vague[0])}, growth per capita has no limit, so no invasion rate "
                "says whether paths end there."
            )
        if len(end.communities) > 1 and end.ever >> i & 1:
            return (
                f"{self._cycle(end.communities)} on the boundary may attract: there, {name} would "
                "come back and be lost again without end."
            )
        for community in end.communities if not vague else ():
            unclear = self._whole & ~community.members & ~community.repelled & ~community.invaders
            for j in members_of(unclear):
                if self._closure(community.members | 1 << j) >> i & 1:
                    value, low, high = community.rates[j]
                    size = f"{value:.2g} ± {(high - low) / 2:.1g}, too near zero to tell"
                    size = "zero" if community.neutral >> j & 1 else size
                    return (
                        f"The invasion rate of {self._names[j]} in {self._of(community)} is {size}."
                    )
        return None

    def _why_it_persists(self, i: int, resident: Community | None) -> str:
        name = self._names[i]
        if self._closure(0) >> i & 1:
            if self._setting.faces.fed_by(0)[self._point] >> i & 1:
                return f"{name} has an inflow of its own."
            return f"{name} is fed from species that have an inflow of their own."
        lacking = [c for c in self._survey.communities if not c.members >> i & 1]
        if not lacking:
            return f"{name} is in every community that the conserved totals allow."
        if resident is None or not resident.invaders >> i & 1:
            feeders = self._feeders(i)
            opening = f"{name} is fed by {feeders}, and every" if feeders else "Every"
        else:
            opening = f"{self._when_rare(i, resident, 'grow')}, and every"
        found = "" if self._survey.is_complete else " that was found"
        return f"{opening} community without {name}{found} can be invaded."

    def _why_it_dies(self, i: int, resident: Community | None) -> str:
        name, refuge = self._names[i], "no refuge was found"
        if resident is not None and resident.repelled >> i & 1:
            return f"{self._when_rare(i, resident, 'decline')}, and {refuge}."
        if feeders := self._feeders(i):
            return f"{name} depends on {feeders}: it is in no community that resists invasion."
        return f"{name} is in no community that resists invasion, and {refuge}."

    def _feeders(self, i: int) -> str:
        faces, others = self._setting.faces, self._whole & ~(1 << i)
        needed = [
            j
            for j in members_of(others)
            if faces.fed_by(others)[self._point] >> i & 1
            and not faces.fed_by(others & ~(1 << j))[self._point] >> i & 1
        ]
        return _few([self._names[j] for j in needed])

    def _when_rare(self, i: int, resident: Community, verb: str) -> str:
        group = [self._names[j] for j in members_of(self._group(i, resident.members))]
        who = f"{_few(group)} {verb} together" if len(group) > 1 else f"{group[0]} {verb}s"
        rate = resident.rates[i, 0]
        pace = f"at the rate {rate:+.3g}" if np.isfinite(rate) else "the faster the rarer"
        pace = "where it can be lost at a stroke" if rate == -np.inf else pace
        return f"{who} when rare in {self._of(resident)}, {pace}"

    def _of(self, community: Community) -> str:
        if (count := community.members.bit_count()) > _MOST_NAMED:
            return f"a community of {count} species"
        return f"the community {self.name(community.members)}" if count else "the empty community"

    def _cycle(self, communities: tuple[Community, ...]) -> str:
        """The way round, where there is only one."""
        leads = links(communities, self._whole, self._closure)
        if any(lead.bit_count() != 1 for lead in leads):
            return f"Cycles through {_few([self.name(c.members) for c in communities])}"
        way = [0]
        for _ in communities:
            way.append(leads[way[-1]].bit_length() - 1)
        return "The cycle " + " → ".join(self.name(communities[k].members) for k in way)
