"""Where each path draws its own parameters, each draw has its own fate."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ensembles.arrays import Floats
from ensembles.experiment import limits
from ensembles.model.constants import Constants
from ensembles.runner.parameters import path_constants
from ensembles.runner.setup import Setup
from ensembles.statistics.intervals import proportion_with_unknowns, wilson
from ensembles.statistics.verdicts import BY_THE_DRAW, DIES_OUT, PERSISTS, UNDECIDED
from ensembles.studies.persistence.verdicts import Fate
from ensembles.words import listed, percent

SHARES = ("persisting_share", "dying_share", "undecided_share")


def some_draws(setup: Setup, constants: Constants, count: int) -> Constants:
    """Of one point, a point for each of so many paths. Not the first: rows may be in order."""
    paths = min(setup.spec.run.paths, limits.DATA_ROWS)
    picked = np.random.default_rng(setup.spec.run.seed).permutation(paths)[:count]
    return path_constants(setup.system, constants, range(paths)).take(np.sort(picked))


def pooled(name: str, fates: Sequence[Fate]) -> tuple[Fate, Floats]:
    """One species' fate over the draws, and the estimates of SHARES."""
    counts, total = Counter(fate.verdict for fate in fates), len(fates)
    shares = [
        *(
            proportion_with_unknowns(counts[v], counts[UNDECIDED], total)
            for v in (PERSISTS, DIES_OUT)
        ),
        wilson(counts[UNDECIDED], total),
    ]
    words = {
        verdict: verdict if verdict in (PERSISTS, DIES_OUT) else f"is {verdict}"
        for verdict in counts
    }
    parts = [f"{words[v]} for {percent(count / total)}" for v, count in counts.most_common()]
    reason = f"{name} {listed(parts)} of the {total:,} draws that were examined."
    if doubts := [fate.reason for fate in fates if fate.verdict == UNDECIDED]:
        reason += f" In one that is undecided: {doubts[0]}"
    if counts[PERSISTS] and counts[DIES_OUT]:
        return Fate(BY_THE_DRAW, reason), np.array(shares)
    return Fate(fates[0].verdict if len(counts) == 1 else UNDECIDED, reason), np.array(shares)
