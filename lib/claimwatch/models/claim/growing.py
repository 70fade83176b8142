"""Grow unpruned trees on binned features, best split first.

The tree that is kept is scikit-learn's. Cross-validation needs ten more of each, only to choose how
far to prune it, and those come from the quicker histogram search.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from claimwatch.models.arrays import Bools, Floats, Ints
from claimwatch.models.claim.features import MOST_LEVELS, Feature
from claimwatch.models.claim.histograms import (
    CRITERIA,
    ENTROPY,
    GINI,
    Search,
    Sums,
    Trees,
    grow_tree,
    pour,
)


@dataclass(frozen=True)
class Binned:
    """Each value that a feature takes has a slot in one histogram, in order."""

    # Rows by features.
    slot: NDArray[np.int32]
    # By slot.
    feature: Ints
    value: Floats

    @classmethod
    def of(cls, bins: Floats, features: Sequence[Feature]) -> Self:
        values = [
            np.arange(MOST_LEVELS) if feature.kind == "category" else np.unique(column)
            for column, feature in zip(bins.T, features, strict=True)
        ]
        counts = [len(own) for own in values]
        within = np.column_stack([*map(np.searchsorted, values, bins.T)])
        slot = (within + np.cumsum(counts) - counts).astype(np.int32, order="C")
        return cls(slot, np.repeat(np.arange(len(counts)), counts), np.concatenate(values) * 1.0)

    def take(self, rows: Ints) -> Self:
        return replace(self, slot=self.slot[rows])

    def hiding(self, columns: slice) -> Self:
        """These features are made constant, so that no tree splits on them."""
        slot = self.slot.copy()
        slot[:, columns] = slot[0, columns]
        return replace(self, slot=slot)


def grow(
    binned: Binned, values: Floats, sums: Sums, used: Bools, least: Floats, max_leaves: int
) -> Trees:
    """For each tree: the slots' `values`, the rows `used`, and the `least` size of a leaf.

    The first tree uses every row, and is the one that is kept.
    """
    shape, slots = (len(used), 2 * min(max_leaves, used.shape[1]) - 1), len(binned.feature)
    left, feature = np.zeros((2, *shape), np.int64)
    totals = np.zeros((*shape, 2, sums.width))
    trees = Trees(left, feature, np.zeros(shape), totals, np.zeros(used.shape, np.int64))
    orders = np.lexsort((values, np.broadcast_to(binned.feature, values.shape)))
    scratch = np.zeros((slots, sums.width)), np.zeros(slots), *np.zeros((4, sums.width))
    spans, gains = np.zeros((shape[1], 2), np.int64), np.zeros(shape[1])
    for tree, own in enumerate(used):
        if tree:
            search = Search(orders[tree], binned.feature, values[tree], *scratch)
            rows = np.flatnonzero(own)
            grow_tree(trees, tree, binned.slot, sums, search, rows, least[tree], spans, gains)
        elif max_leaves > 1:
            kept = _kept(values[0].astype(np.float32)[binned.slot], sums, least[0], max_leaves)
            nodes = 0, slice(kept.node_count)
            left[nodes], feature[nodes] = kept.children_left.clip(0), kept.feature
            trees.threshold[nodes] = kept.threshold
        pour(trees, tree, binned.slot, sums, values[tree], own)
    return trees


def _kept(bins: NDArray[np.float32], sums: Sums, least: float, max_leaves: int) -> Any:
    # Imported late, so that processes which only walk the trees do not pay for it.
    from sklearn import config_context
    from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

    weight = np.ascontiguousarray(sums.amounts[:, 0])
    settings = {
        "criterion": CRITERIA[sums.criterion],
        "max_leaf_nodes": max_leaves,
        "random_state": 0,
    }
    if sums.criterion in (ENTROPY, GINI):
        share = min(least / weight.sum(), 0.5)
        tree = DecisionTreeClassifier(min_weight_fraction_leaf=share, **settings)
        outcome = sums.column * 1.0
    else:
        tree = DecisionTreeRegressor(min_samples_leaf=int(least), **settings)
        outcome = sums.amounts[:, 1] / weight
    # Most of these trees are so small that checking the arguments would take longer than the fit.
    with config_context(assume_finite=True, skip_parameter_validation=True):
        found = tree.fit(bins, outcome, weight, check_input=False).tree_
    assert (found.children_right - found.children_left == (found.children_left > 0)).all()
    return found
