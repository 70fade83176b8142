"""One segment's claims, each followed from its entry to the valuation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from claimwatch.models.arrays import Bools, Floats, Ints
from claimwatch.models.claim.features import CASE, LAG, QUIET, STATE, Shape
from claimwatch.models.triangle.factors import ratio


def live_rows(features: Floats, shape: Shape) -> Bools:
    """As `step.is_live`."""
    if not shape.has_status:
        return np.asarray(features[:, QUIET] == 0)
    cases = features[:, shape.amount_columns][:, shape.payments :]
    return np.asarray((features[:, STATE] > 0) | (cases != 0).any(axis=1))


@dataclass(frozen=True)
class Panel:
    """A row for each claim and lag, in that order. A claim's last row is at the valuation."""

    shape: Shape
    features: Floats
    # Numbered from 0.
    claim: Ints
    # By claim: how many claims it stands for.
    weight: Floats
    # By row: all that was paid in the next period; 0 at the valuation.
    next_payment: Floats
    last_lag: int

    @cached_property
    def lag(self) -> Ints:
        return self.features[:, LAG].astype(np.int64)

    @cached_property
    def at_valuation(self) -> Bools:
        return np.asarray(np.diff(self.claim, append=-1) != 0)

    @cached_property
    def live(self) -> Bools:
        return live_rows(self.features, self.shape)

    def observed(self) -> Floats:
        """Claims by lags, then the tail: payments after entry, and the last lag's case reserve."""
        amounts = np.zeros((len(self.weight), self.last_lag + 2))
        last = self.lag == self.last_lag
        amounts[self.claim, self.lag + 1] = np.where(
            last, self.features[:, CASE], self.next_payment
        )
        return amounts

    def dispersions(self, reserve: Floats) -> Floats:
        """By lag: the variance of a run-off for each unit of reserve, given each row's reserve.

        A run-off's error is a sum of one-period revisions, which are uncorrelated, so claims that
        are still open inform every step that they have passed.
        """
        found, weight = np.zeros(self.last_lag + 1), self.weight[self.claim]
        for lag in range(self.last_lag - 1, -1, -1):
            rows = np.flatnonzero((self.lag == lag) & ~self.at_valuation)
            revision = self.next_payment[rows] + reserve[rows + 1] - reserve[rows]
            variance = weight[rows] @ (revision**2 + found[lag + 1] * np.abs(reserve[rows + 1]))
            found[lag] = ratio(variance, weight[rows] @ np.abs(reserve[rows]), found[lag + 1])
        return found
