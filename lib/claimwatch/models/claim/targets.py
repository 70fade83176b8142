"""What a tree predicts: shares of the joint states, or an amount's ratio to the claim's size.

A node is summed up by a row of totals. Its estimate leans on its parent's, so that a state which
a small node never saw does not have an infinite held-out loss.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from claimwatch.models.arrays import Floats, Ints

# How many rows the parent's estimate counts for.
_STATE_PRIOR = 2.0
_RATIO_PRIOR = 25.0
_LEVEL_PRIOR = 20.0


@dataclass(frozen=True)
class States:
    state: Ints
    count: Floats
    # Prune on misclassification, as rpart does, instead of on log loss.
    misclassification: bool = False
    gini: bool = False

    def grow(self, bins: Any, rows: Ints, min_leaf: int, max_leaves: int) -> Any:
        # Imported late, so that processes which only walk the trees do not pay for it.
        from sklearn.tree import DecisionTreeClassifier

        weight = self.count[rows]
        tree = DecisionTreeClassifier(
            criterion="gini" if self.gini else "entropy",
            max_leaf_nodes=max_leaves,
            min_weight_fraction_leaf=min(min_leaf / weight.sum(), 0.5),
            random_state=0,
        )
        return tree.fit(bins, self.state[rows].astype(np.float64), weight, check_input=False)

    def totals(self, node: Ints, rows: Ints, nodes: int) -> Floats:
        states = int(self.state.max()) + 1
        flat = np.bincount(node * states + self.state[rows], self.count[rows], nodes * states)
        return flat.reshape(nodes, states).astype(np.float64)

    def estimate(self, totals: Floats, parent: Floats | None) -> Floats:
        prior = 1 / len(totals) if parent is None else parent
        return np.asarray((totals + _STATE_PRIOR * prior) / (totals.sum() + _STATE_PRIOR))

    def loss(self, totals: Floats, estimates: Floats) -> Floats:
        if self.misclassification:
            likeliest = totals[np.arange(len(totals)), estimates.argmax(axis=1)]
            return np.asarray(totals.sum(axis=1) - likeliest)
        return np.asarray(-(totals * np.log(estimates)).sum(axis=1))

    def level_scores(self, totals: Floats) -> Floats:
        """Levels along the first principal component of their shares (Coppersmith et al.)."""
        count = totals.sum(axis=1, keepdims=True)
        apart = (totals - count * totals.sum(axis=0) / count.sum()) / (count + _LEVEL_PRIOR)
        axis = np.linalg.svd(apart * np.sqrt(count), full_matrices=False)[2][0]
        return np.asarray(apart @ axis * np.sign(axis[np.abs(axis).round(9).argmax()]))


@dataclass(frozen=True)
class Ratios:
    """Totals are the weight, the weighted ratio and the number of rows."""

    ratio: Floats
    weight: Floats
    count: Floats
    squared_error: bool = False

    def grow(self, bins: Any, rows: Ints, min_leaf: int, max_leaves: int) -> Any:
        from sklearn.tree import DecisionTreeRegressor

        tree = DecisionTreeRegressor(
            criterion="squared_error" if self.squared_error else "poisson",
            max_leaf_nodes=max_leaves,
            min_samples_leaf=max(1, round(min_leaf * len(rows) / self.count[rows].sum())),
            random_state=0,
        )
        return tree.fit(bins, self.ratio[rows], self.weight[rows], check_input=False)

    def totals(self, node: Ints, rows: Ints, nodes: int) -> Floats:
        weight = self.weight[rows]
        parts = (weight, weight * self.ratio[rows], self.count[rows])
        return np.column_stack([np.bincount(node, part, nodes) for part in parts]).astype(float)

    def estimate(self, totals: Floats, parent: Floats | None) -> Floats:
        weight, weighted, count = totals
        prior = np.ones(1) if parent is None else parent
        return np.asarray(prior + (weighted / weight - prior) * count / (count + _RATIO_PRIOR))

    def loss(self, totals: Floats, estimates: Floats) -> Floats:
        """Poisson deviance, less the terms that no estimate changes."""
        return totals[:, 0] * estimates[:, 0] - totals[:, 1] * np.log(estimates[:, 0])

    def level_scores(self, totals: Floats) -> Floats:
        weight, weighted, count = totals.T
        overall = weighted.sum() / weight.sum()
        own = np.divide(weighted, weight, out=np.full(len(totals), overall), where=weight > 0)
        return np.asarray((own - overall) * count / (count + _LEVEL_PRIOR))


Target = States | Ratios
