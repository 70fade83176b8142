"""What came before an extract begins, estimated from the increments that it shows."""

import numpy as np

from claimwatch.models.arrays import Floats

_ROUNDS = 500
# An origin that shows less than this share of the pattern leans on the average origin.
_PRIOR_SHARE = 1e-3


def estimate_opening(increments: Floats) -> Floats:
    """Each origin's total before its first known increment.

    Fits origin level times lag pattern to the known cells by marginal totals, which is the chain
    ladder's own model.
    """
    known = ~np.isnan(increments)
    by_origin, by_lag = np.nansum(increments, axis=1), np.nansum(increments, axis=0)
    level, pattern = np.ones(len(increments)), np.zeros(increments.shape[1])
    for _ in range(_ROUNDS):
        volume = level @ known
        pattern = np.divide(by_lag, volume, out=np.zeros_like(volume), where=volume > 0).clip(0)
        if not pattern.any():
            break
        pattern /= pattern.sum()
        shown = known @ pattern
        average = by_origin.sum() / shown.sum()
        level = ((by_origin + _PRIOR_SHARE * average) / (shown + _PRIOR_SHARE)).clip(0)
    before = np.cumsum(known, axis=1) == 0
    return np.asarray(level * (before @ pattern), dtype=np.float64)
