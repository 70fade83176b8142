"""A first guess at a live claim's bounds, which calibration then moves (Romano et al., 2019).

Boosted quantiles of the outcome over the claim's scale. They learn, for one, that a claim whose
reserve is mostly its case reserve is surer than one whose reserve is mostly the model's.
"""

from dataclasses import dataclass

import numpy as np

from claimwatch.models.arrays import Floats, Ints

HALVES = 2
_ROUNDS = 60
_LEAF_ROWS = 100
_SETTINGS = {"objective": "reg:quantileerror", "max_depth": 2, "eta": 0.1, "max_bin": 64}
# Quantile models can meet or cross. This is the least gap, as a share of the scale.
_LEAST_GAP = 0.05


@dataclass(frozen=True)
class Envelope:
    # One for each half of the claims, fitted to the other half. With none, it runs from 0 to 1.
    boosters: tuple[bytes, ...] = ()

    def ends(self, terms: Floats, half: Ints | None = None) -> tuple[Floats, Floats]:
        """Its bottom and its height. Claims that it was fitted to must give their `half`."""
        if not self.boosters or not len(terms):
            return np.zeros(len(terms)), np.ones(len(terms))
        import xgboost

        loaded = (xgboost.Booster({"nthread": 1}, model_file=bytearray(b)) for b in self.boosters)
        each = np.array([booster.inplace_predict(terms) for booster in loaded], np.float64)
        low, high = (each.mean(axis=0) if half is None else each[half, np.arange(len(terms))]).T
        return low, np.maximum(high - low, _LEAST_GAP)


def fit_envelope(terms: Floats, ratio: Floats, half: Ints, levels: tuple[float, float]) -> Envelope:
    if np.bincount(half, minlength=HALVES).min() < 2 * _LEAF_ROWS:
        return Envelope()
    import xgboost

    settings = _SETTINGS | {"quantile_alpha": levels, "min_child_weight": _LEAF_ROWS, "nthread": 1}
    parts = (xgboost.DMatrix(terms[half != one], ratio[half != one], nthread=1) for one in (0, 1))
    return Envelope(tuple(bytes(xgboost.train(settings, p, _ROUNDS).save_raw()) for p in parts))
