"""Claims incurred but not yet reported (De Felice and Moriconi, section 10).

Chain ladder gives their number by origin and reporting lag. Each costs what known claims with
that reporting lag cost on average, paid and forecast, with the same timing.
"""

from dataclasses import dataclass

import numpy as np

from claimwatch.models.arrays import Floats
from claimwatch.models.triangle.data import Triangles
from claimwatch.models.triangle.factors import (
    Selection,
    develop,
    fit_development,
    ratio,
    to_ultimate,
)
from claimwatch.models.triangle.opening import estimate_opening

# A reporting lag with this many claims is half trusted; the rest comes from the lag before it.
_HALF_CREDIBLE = 10.0
_CREDIBLE_COUNT = 30.0
_ORIGINS_COMPARED = 4


@dataclass(frozen=True)
class Reported:
    """Known claims whose whole history is in the extract, by origin and reporting lag."""

    count: Floats
    # With one more axis: past and forecast payments by lag, then the tail.
    cost: Floats


def unreported_counts(triangles: Triangles, reported: Reported) -> Floats:
    """Origins by the lag at which the claims will be reported."""
    assert triangles.reported is not None
    cumulative = triangles.reported
    if triangles.estimated_opening is not None:
        new = np.where(np.isnan(triangles.paid), np.nan, reported.count)
        cumulative = np.where(np.isnan(new), np.nan, np.nancumsum(new, axis=1))
        cumulative += estimate_opening(new)[:, None]
    latest = cumulative[np.arange(len(cumulative)), triangles.latest_lag]
    factors = fit_development(cumulative, Selection()).selected
    reported_share = ratio(np.ones(len(latest)), to_ultimate(factors)[triangles.latest_lag], 1.0)
    start = _steadied(latest, reported_share)
    developed = develop(start, triangles.future[:, 1:], factors)
    return np.diff(developed, axis=1, prepend=developed[:, :1])


def _steadied(reported: Floats, share: Floats) -> Floats:
    """Where only a few claims would be known yet, their number leans on the origins before."""
    steadied = reported.copy()
    for origin in range(1, len(reported)):
        before = slice(max(origin - _ORIGINS_COMPARED, 0), origin)
        expected = share[origin] * reported[before].sum() / share[before].sum()
        trust = min(1.0, np.sqrt(max(expected, reported[origin]) / _CREDIBLE_COUNT))
        steadied[origin] = trust * reported[origin] + (1 - trust) * expected
    return steadied


def unreported_costs(counts: Floats, reported: Reported, by_origin: bool = False) -> Floats:
    """Origins by lags, then the tail. `by_origin` gives each origin's mean the same weight."""
    count, totals = reported.count.sum(axis=0), reported.cost.sum(axis=0)
    mean = ratio(totals, count[:, None])
    if by_origin:
        means = ratio(reported.cost, reported.count[:, :, None]).sum(axis=0)
        mean = ratio(means, 1.0 * (reported.count > 0).sum(axis=0)[:, None])
    for lag in range(int(np.argmax(count > 0)) + 1, len(mean)):
        delayed = np.concatenate([[0.0], mean[lag - 1, :-2], [mean[lag - 1, -2:].sum()]])
        trust = float(count[lag] > 0) if by_origin else count[lag] / (count[lag] + _HALF_CREDIBLE)
        mean[lag] = delayed + trust * (mean[lag] - delayed)
    if not totals[:, -1].any():
        # Where known claims have no tail, a delay must not make a token one.
        mean[:, -2], mean[:, -1] = mean[:, -2:].sum(axis=1), 0.0
    return counts @ mean
