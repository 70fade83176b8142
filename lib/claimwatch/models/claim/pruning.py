"""One tree: grown by scikit-learn, then pruned by cost-complexity under cross-validation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from claimwatch.models.arrays import Bools, Floats, Ints
from claimwatch.models.claim.features import MOST_LEVELS, Feature
from claimwatch.models.claim.targets import Target

Rule = Literal["paired", "one_se", "best"]
# Prices of a leaf to try, as shares of all that the unpruned tree gains. The first leaves a stump.
_PRICES = np.concatenate([[np.inf], np.geomspace(1, 1e-5, 48)])


@dataclass(frozen=True)
class Growth:
    min_leaf: int = 30
    max_leaves: int = 64
    rule: Rule = "paired"


@dataclass(frozen=True)
class Leaf:
    # Positions among the rows that the tree was fitted to.
    rows: Ints
    estimate: Floats


@dataclass(frozen=True)
class Split:
    """A claim goes right if it is above the threshold or, for a category, among the levels."""

    feature: int
    threshold: float
    levels: int
    left: "Split | int"
    right: "Split | int"


# A whole number stands for the leaf at that position in the tree's list of leaves.
Node = Split | int


def leaf_paths(node: Node, above: tuple[tuple[Split, bool], ...] = ()) -> Iterator[Any]:
    """For each leaf in order, the splits that lead to it and whether each sends it right."""
    if isinstance(node, Split):
        yield from leaf_paths(node.left, (*above, (node, False)))
        yield from leaf_paths(node.right, (*above, (node, True)))
    else:
        yield above


def fit_tree(
    bins: Floats, fold: Ints, target: Target, features: Sequence[Feature], growth: Growth
) -> tuple[Node, list[Leaf]]:
    everything = np.arange(len(bins))
    folds = np.unique(fold)
    if target.count.sum() >= 2 * growth.min_leaf and len(folds) > 1 and growth.max_leaves > 1:
        whole = _Grown(bins, everything, target, features, growth)
        if (gain := whole.loss[0] - whole.loss[whole.left < 0].sum()) > 0:
            prices = gain * _PRICES
            losses = [
                _Grown(bins, np.flatnonzero(fold != held), target, features, growth).held_out_loss(
                    np.flatnonzero(fold == held), prices * np.mean(fold != held)
                )
                for held in folds
            ]
            sizes = np.bincount(fold, target.count)[folds].astype(float)
            return whole.pruned(prices[_choose(np.array(losses), sizes, growth.rule)])
    totals = target.totals(np.zeros_like(everything), everything, 1)[0]
    return 0, [Leaf(everything, target.estimate(totals, None))]


def _choose(losses: Floats, sizes: Floats, rule: Rule) -> int:
    """The smallest tree within a standard error of the best, given losses by fold and price.

    The error of the loss itself (`one_se`) mostly reflects which rows a fold drew, and prunes far
    too much. `paired` takes the error of each tree's difference from the best.
    """
    total = losses.sum(axis=0)
    best = int(total.argmin())
    varying = losses - losses[:, [best]] if rule == "paired" else losses[:, [best]]
    apart = varying - np.outer(sizes / sizes.sum(), varying.sum(axis=0))
    error = np.sqrt(len(sizes)) * apart.std(axis=0, ddof=1) * (rule != "best")
    return int(np.flatnonzero(total <= total[best] + error)[0])


def _grow(target: Target, bins: Any, rows: Ints, growth: Growth) -> Any:
    from sklearn import config_context

    # Most of these trees are so small that checking the arguments would take longer than the fit.
    with config_context(assume_finite=True, skip_parameter_validation=True):
        return target.grow(bins, rows, growth.min_leaf, growth.max_leaves).tree_


class _Grown:
    """An unpruned tree, with each node's estimate and its loss if it were a leaf."""

    def __init__(
        self, bins: Floats, rows: Ints, target: Target, features: Sequence[Feature], growth: Growth
    ) -> None:
        self.target, self.features = target, features
        self.ranks = {
            column: self._level_ranks(bins[rows, column].astype(np.int64), rows)
            for column, feature in enumerate(features)
            if feature.kind == "category"
        }
        ordered = bins.astype(np.float32)
        for column, rank in self.ranks.items():
            ordered[:, column] = rank[bins[:, column].astype(np.int64)]
        self.tree = _grow(target, ordered[rows], rows, growth)
        self.left, self.right = self.tree.children_left, self.tree.children_right
        # Parents come before their children.
        self.splits: list[int] = np.flatnonzero(self.left >= 0).tolist()
        self.leaf_of_row = self.tree.apply(ordered)
        totals = self._totals(rows)
        estimates = {0: target.estimate(totals[0], None)}
        for node in self.splits:
            for child in (self.left[node], self.right[node]):
                estimates[child] = target.estimate(totals[child], estimates[node])
        self.estimates = np.array([estimates[node] for node in range(len(totals))])
        self.loss = target.loss(totals, self.estimates)

    def held_out_loss(self, rows: Ints, prices: Floats) -> Floats:
        stops = self._stops(prices)
        loss = np.tile(self.target.loss(self._totals(rows), self.estimates)[:, None], len(prices))
        for node in self.splits[::-1]:
            below = loss[self.left[node]] + loss[self.right[node]]
            loss[node] = np.where(stops[node], loss[node], below)
        return np.asarray(loss[0])

    def pruned(self, price: float) -> tuple[Node, list[Leaf]]:
        stops, leaves = self._stops(np.array([price]))[:, 0], list[Leaf]()

        def build(node: int) -> Node:
            if stops[node]:
                rows = np.flatnonzero(np.isin(self.leaf_of_row, self._leaves_under(node)))
                leaves.append(Leaf(rows, self.estimates[node]))
                return len(leaves) - 1
            column, between = int(self.tree.feature[node]), self.tree.threshold[node]
            going_right = np.flatnonzero(self.ranks.get(column, np.zeros(0)) > between)
            return Split(
                column,
                self.features[column].threshold(between),
                sum(1 << int(level) for level in going_right),
                build(self.left[node]),
                build(self.right[node]),
            )

        return build(0), leaves

    def _level_ranks(self, level: Ints, rows: Ints) -> Ints:
        """An order for a category's levels, from the training rows alone."""
        scores = self.target.level_scores(self.target.totals(level, rows, MOST_LEVELS))
        return np.unique(scores.round(9), return_inverse=True)[1]

    def _totals(self, rows: Ints) -> Floats:
        totals = self.target.totals(self.leaf_of_row[rows], rows, len(self.left))
        for node in self.splits[::-1]:
            totals[node] = totals[self.left[node]] + totals[self.right[node]]
        return totals

    def _stops(self, prices: Floats) -> Bools:
        """Nodes by prices: whether the cheapest subtree from there is a single leaf."""
        cost = self.loss[:, None] + prices
        stops = np.ones(cost.shape, dtype=np.bool_)
        for node in self.splits[::-1]:
            below = cost[self.left[node]] + cost[self.right[node]]
            stops[node] = cost[node] <= below
            cost[node] = np.minimum(cost[node], below)
        return stops

    def _leaves_under(self, node: int) -> list[int]:
        if self.left[node] < 0:
            return [node]
        return self._leaves_under(self.left[node]) + self._leaves_under(self.right[node])
