"""Conformal bounds on a claim's reserve, from how reserves at earlier valuations turned out.

The score is the outcome over a scale: the reserve plus a floor for a live claim, and 1 for a
dormant one. Dormant claims, and live ones in each third by reserve, are calibrated apart.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from claimwatch.models.arrays import Bools, Floats, Ints

LIVE_BANDS = 3
# A band is worth having with this many times the fewest scores that the level allows.
_BAND_MARGIN = 5
# The floor, as a share of the median reserve of live claims.
_FLOOR_SHARE = 0.2
_COMPLETION_ROUNDS = 4


@dataclass(frozen=True)
class Followed:
    """Claims at earlier valuations, and where each stands now."""

    reserve_then: Floats
    live_then: Bools
    paid_since: Floats
    reserve_now: Floats
    live_now: Bools


@dataclass(frozen=True)
class Calibration:
    floor: float
    # A live claim is in group 1, plus one for each of these that its reserve is above.
    edges: Floats
    # By group, dormant claims first: the lower and the upper score. NaN with too few scores.
    lower: Floats
    upper: Floats
    scores: Ints

    def group(self, reserve: Floats, live: Bools) -> Ints:
        return np.where(live, 1 + np.searchsorted(self.edges, reserve), 0)

    def scale(self, reserve: Floats, live: Bools) -> Floats:
        return np.where(live, np.abs(reserve) + self.floor, 1.0)


def calibrate(followed: Followed, level: float, random: np.random.Generator) -> Calibration:
    """A claim that has not run off yet is completed by a draw from the scores of claims like it.

    Its reserve alone would hide the uncertainty that is left, and leaving it out would keep only
    the claims that settle fast.
    """
    live = followed.reserve_then[followed.live_then]
    bands = int(np.clip(len(live) // (_BAND_MARGIN * 2 / (1 - level)), 1, LIVE_BANDS))
    edges = np.full(LIVE_BANDS - 1, np.inf)
    floor = 1.0
    if len(live):
        cuts = np.unique(np.quantile(live, np.arange(1, bands) / bands))
        edges[: (cuts < live.max()).sum()] = cuts[cuts < live.max()]
        floor = _FLOOR_SHARE * float(np.median(np.abs(live))) or 1.0
    unknown = np.full(LIVE_BANDS + 1, np.nan)
    found = Calibration(floor, edges, unknown, unknown.copy(), np.zeros(LIVE_BANDS + 1, dtype=int))
    then, now = (
        (followed.reserve_then, followed.live_then),
        (followed.reserve_now, followed.live_now),
    )
    group_then, group_now = found.group(*then), found.group(*now)
    remaining = np.where(followed.live_now, followed.reserve_now, 0.0)
    for _ in range(_COMPLETION_ROUNDS):
        score = (followed.paid_since + remaining) / found.scale(*then)
        for group in np.intersect1d(group_then, group_now[followed.live_now]):
            own, rows = score[group_then == group], group_now == group
            drawn = random.choice(own, rows.sum()) * found.scale(*now)[rows]
            # The draws lend their scatter only. Their level would count a past bias twice.
            remaining[rows] = drawn * (followed.reserve_now[rows].sum() / (drawn.sum() or 1))
    score = (followed.paid_since + remaining) / found.scale(*then)
    for group in np.unique(group_then):
        ordered = np.sort(score[group_then == group])
        found.scores[group] = len(ordered)
        rank = math.ceil((1 + Fraction(str(level))) / 2 * (len(ordered) + 1))
        if rank <= len(ordered):
            found.lower[group], found.upper[group] = ordered[-rank], ordered[rank - 1]
    return found
