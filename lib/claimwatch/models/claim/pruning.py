"""One tree: grown, and then pruned by cost-complexity under cross-validation."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from claimwatch.models.arrays import Bools, Floats, Ints
from claimwatch.models.claim.compiling import compiled
from claimwatch.models.claim.features import MOST_LEVELS, Feature
from claimwatch.models.claim.growing import Binned, grow
from claimwatch.models.claim.histograms import Sums, Trees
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
    binned: Binned, fold: Ints, target: Target, features: Sequence[Feature], growth: Growth
) -> tuple[Node, list[Leaf]]:
    """The first tree is grown on all rows, and each of the others without one fold."""
    folds, sums = np.unique(fold), target.sums
    splits = target.count.sum() >= 2 * growth.min_leaf and len(folds) > 1 and growth.max_leaves > 1
    used, values = np.ones((1, len(fold)), np.bool_), binned.value[None]
    if splits:
        used = np.vstack([used, fold != folds[:, None]])
        values = _ordered(binned, used, target, sums, features)
    least = target.least_sizes(used, growth.min_leaf)
    trees = grow(binned, values, sums, used, least, growth.max_leaves if splits else 1)
    seen, unseen = trees.totals[:, :, 0], trees.totals[:, :, 1]
    estimates, trust, prior = target.experience(seen)
    _lean(trees.left, estimates, trust, prior)
    loss = target.loss(seen, estimates)
    if (gain := loss[0, 0] - loss[0, trees.left[0] == 0].sum()) <= 0:
        return 0, [Leaf(np.arange(len(fold)), estimates[0, 0])]
    cost = loss[:, :, None] + gain * _PRICES * used.mean(axis=1)[:, None, None]
    held_out = np.repeat(target.loss(unseen, estimates)[:, :, None], len(_PRICES), axis=2)
    stops = np.ones(cost.shape, np.bool_)
    _prune(trees.left, cost, held_out, stops)
    price = _choose(held_out[1:, 0], ~used[1:] @ target.count, growth.rule)
    return _pruned(trees, stops[0, :, price], estimates[0], values[0], binned, features)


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


def _ordered(
    binned: Binned, used: Bools, target: Target, sums: Sums, features: Sequence[Feature]
) -> Floats:
    """Trees by slots. A category's levels are scored on each tree's own rows, to order them."""
    values = np.tile(binned.value, (len(used), 1))
    for column, feature in enumerate(features):
        if feature.kind == "category":
            first = int(np.searchsorted(binned.feature, column))
            level = binned.slot[:, column].astype(np.int64) - first
            # One more than were seen stands for all that were not.
            count = min(int(level.max()) + 2, MOST_LEVELS)
            totals = np.zeros((len(used), count, sums.width))
            _add_by_level(totals, level, used, sums)
            scores = target.level_scores(totals).round(9)[
                :, np.arange(MOST_LEVELS).clip(0, count - 1)
            ]
            values[:, first : first + MOST_LEVELS] = _ranks(scores)
    return values


def _ranks(scores: Floats) -> Ints:
    """Along the last axis, with no gaps. Equal scores share a rank."""
    order, ranks = scores.argsort(axis=1), np.zeros(scores.shape, np.int64)
    rises = np.diff(np.take_along_axis(scores, order, 1)) > 0
    np.put_along_axis(ranks, order[:, 1:], rises.cumsum(axis=1), 1)
    return ranks


def _pruned(
    trees: Trees,
    stops: Bools,
    estimates: Floats,
    values: Floats,
    binned: Binned,
    features: Sequence[Feature],
) -> tuple[Node, list[Leaf]]:
    left, leaves = trees.left[0].tolist(), list[Leaf]()

    def under(node: int) -> list[int]:
        return under(left[node]) + under(left[node] + 1) if left[node] else [node]

    def build(node: int) -> Node:
        if stops[node]:
            own = np.zeros(len(left), np.bool_)
            own[under(node)] = True
            leaves.append(Leaf(np.flatnonzero(own[trees.leaf[0]]), estimates[node]))
            return len(leaves) - 1
        column, between, levels = int(trees.feature[0, node]), trees.threshold[0, node], 0
        if features[column].kind == "category":
            going_right = np.flatnonzero(values[binned.feature == column] > between)
            levels = sum(1 << int(level) for level in going_right)
        threshold = features[column].threshold(between)
        return Split(column, threshold, levels, build(left[node]), build(left[node] + 1))

    return build(0), leaves


@compiled
def _add_by_level(totals: Floats, level: Ints, used: Bools, sums: Sums) -> None:
    for tree in range(len(used)):
        for row in range(len(level)):
            for part in range(sums.amounts.shape[1] * used[tree, row]):
                totals[tree, level[row], sums.column[row] + part] += sums.amounts[row, part]


@compiled
def _lean(left: Ints, estimates: Floats, trust: Floats, prior: float) -> None:
    """Draw each node's estimate towards its parent's. An unused node is left at the prior."""
    for tree in range(len(left)):
        for column in range(estimates.shape[2]):
            own = estimates[tree, :, column]
            for node in range(len(own)):
                if node == 0 or trust[tree, node] == 0:
                    own[node] = prior + (own[node] - prior) * trust[tree, node]
                first = left[tree, node]
                if first > 0:
                    for child in range(first, first + 2):
                        own[child] = own[node] + (own[child] - own[node]) * trust[tree, child]


@compiled
def _prune(left: Ints, cost: Floats, held_out: Floats, stops: Bools) -> None:
    """Trees by nodes by prices: from each node as a leaf, to the cheapest subtree there."""
    for tree in range(len(left)):
        for node in range(left.shape[1] - 1, -1, -1):
            first = left[tree, node]
            if first > 0:
                for price in range(cost.shape[2]):
                    own, unseen = cost[tree, :, price], held_out[tree, :, price]
                    below = own[first] + own[first + 1]
                    if below < own[node]:
                        own[node], unseen[node] = below, unseen[first] + unseen[first + 1]
                        stops[tree, node, price] = False
