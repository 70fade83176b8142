"""One-shot reserving (Richman and Wüthrich, 2026).

Working back from the last lag, what a claim still has to pay, observed or else estimated at a
later lag, is regressed on its state. Only claims reported by that lag take part. Live and dormant
claims have a regression each.
"""

from dataclasses import dataclass

import numpy as np

from claimwatch.models.arrays import Floats
from claimwatch.models.claim.features import CASE, LAG, PAID, STATE, Shape
from claimwatch.models.claim.panel import Panel, live_rows

# The coefficients lean on a plain ratio to the claim's size, as if it had this many claims.
_PRIOR_CLAIMS = 20.0
# With fewer live claims than this, a lag's level leans on the case reserves.
_CREDIBLE_CLAIMS = 30.0
_SIZE = 1


@dataclass(frozen=True)
class OneShot:
    # Lags by dormant and live: by terms, and by later lags and the tail.
    coefficients: Floats
    timing: Floats
    # By lag, as `Panel.dispersions`.
    dispersion: Floats

    def predict(self, features: Floats, shape: Shape) -> Floats:
        """Claims by lags, then the tail."""
        where = features[:, LAG].astype(int), live_rows(features, shape).astype(int)
        reserve = (terms(features, shape) * self.coefficients[where]).sum(axis=1)
        return np.asarray(reserve[:, None] * self.timing[where])


def terms(features: Floats, shape: Shape) -> Floats:
    """A constant, the size, its root, paid to date, and each flag, payment and case reserve."""
    known = np.nan_to_num(features)
    size = known[:, CASE if shape.cases else PAID]
    state = known[:, STATE + 1 : STATE + shape.state_width]
    return np.column_stack(
        [np.ones(len(known)), size, np.sqrt(np.abs(size)), known[:, PAID], state]
    )


def fit_one_shot(panel: Panel) -> OneShot:
    last, design = panel.last_lag, terms(panel.features, panel.shape)
    coefficients, timing = (
        np.zeros((last + 1, 2, design.shape[1])),
        np.zeros((last + 1, 2, last + 2)),
    )
    # Where nothing is observed, as at the last lag, the case reserve stands, as tail.
    coefficients[:, :, _SIZE], timing[:, :, -1] = bool(panel.shape.cases), 1.0
    amounts, reserve = panel.observed(), np.zeros(len(design))
    for lag in range(last, -1, -1):
        at_lag = np.flatnonzero(panel.lag == lag)
        for live in (0, 1):
            rows = at_lag[panel.live[at_lag] == live]
            followed, current = rows[~panel.at_valuation[rows]], rows[panel.at_valuation[rows]]
            if len(followed):
                weight = panel.weight[panel.claim[followed]]
                later = amounts[panel.claim[followed], lag + 1 :]
                by_case = bool(live and panel.shape.cases)
                coefficients[lag, live] = _regress(
                    design[followed], later.sum(axis=1), weight, by_case
                )
                if (by_lag := weight @ later).any():
                    timing[lag, live, lag + 1 :] = _shares(by_lag)
            reserve[rows] = design[rows] @ coefficients[lag, live]
            amounts[panel.claim[current], lag + 1 :] = np.outer(
                reserve[current], timing[lag, live, lag + 1 :]
            )
    return OneShot(coefficients, timing, panel.dispersions(reserve))


def _regress(design: Floats, target: Floats, weight: Floats, by_case: bool) -> Floats:
    """Ridge regression with a variance that grows with size, in balance with the target's total."""
    count, size = weight.sum(), np.abs(design[:, _SIZE])
    mean_size = weight @ size / count
    # A fifth of the prior's total is spread evenly, so that a claim of size zero has some.
    prior = np.zeros(design.shape[1])
    prior[[0, _SIZE]] = (0.2 * mean_size, 0.8) if weight @ design[:, _SIZE] > 0 else (1.0, 0.0)
    total = weight @ target
    if by_case:
        trust = min(1.0, np.sqrt(count / _CREDIBLE_CLAIMS))
        total = trust * total + (1 - trust) * (weight @ design[:, _SIZE])
    base = prior / (weight @ design @ prior)
    prior = base * total
    precision = weight / (size + (0.2 * mean_size or 1.0))
    spread = np.sqrt(precision @ design**2 / count)
    used = spread > 0
    scaled = design[:, used] / spread[used]
    normal = scaled.T @ (precision[:, None] * scaled) + _PRIOR_CLAIMS * np.eye(used.sum())
    fitted = prior.copy()
    fitted[used] += (
        np.linalg.solve(normal, scaled.T @ (precision * (target - design @ prior))) / spread[used]
    )
    return np.asarray(fitted + base * (total - weight @ design @ fitted))


def _shares(by_lag: Floats) -> Floats:
    """Amounts that nearly cancel would give wild shares, so then only those of the total's sign."""
    if abs(by_lag.sum()) < np.abs(by_lag).sum() / 2:
        by_lag = np.maximum(by_lag * (np.sign(by_lag.sum()) or 1), 0)
    return np.asarray(by_lag / by_lag.sum())
