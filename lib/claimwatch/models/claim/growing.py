"""Grow unpruned trees on binned features, best split first.

The tree that is kept is scikit-learn's. Cross-validation needs ten more of each, only to choose how
far to prune it. Those find the same splits from histograms, with no sorting at each node.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from claimwatch.models.arrays import Bools, Floats, Ints
from claimwatch.models.claim.compiling import compiled
from claimwatch.models.claim.features import MOST_LEVELS, Feature

CRITERIA = ("entropy", "gini", "poisson", "squared_error")
ENTROPY, GINI, POISSON, SQUARED_ERROR = range(len(CRITERIA))
# Gains that differ by less than this share of a node's score are equal, and the first one stands.
_ROUNDING = 1e-11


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


class Sums(NamedTuple):
    """What each row adds to a node's `width` totals: its `amounts`, from `column` on."""

    column: Ints
    amounts: Floats
    # What it counts for towards the least size of a leaf.
    size: Floats
    width: int
    criterion: int


class Trees(NamedTuple):
    """Trees by nodes. A node's children come after it, and unused nodes are empty leaves."""

    # 0 at a leaf. The right child is the next node.
    left: Ints
    feature: Ints
    threshold: Floats
    # Those of the rows that the tree was grown on, and those of the others.
    totals: Floats
    # Trees by rows.
    leaf: Ints


class _Search(NamedTuple):
    # The slots by feature and then by value, and what each holds of a node's rows.
    order: Ints
    feature: Ints
    value: Floats
    totals: Floats
    sizes: Floats
    # A node's totals, and those left of a cut.
    whole: Floats
    below: Floats
    # By total: its `_term` before any cut, and that of the two sides of this one.
    uncut: Floats
    terms: Floats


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
            search = _Search(orders[tree], binned.feature, values[tree], *scratch)
            _grow(
                trees,
                tree,
                binned.slot,
                sums,
                search,
                np.flatnonzero(own),
                least[tree],
                spans,
                gains,
            )
        elif max_leaves > 1:
            kept = _kept(values[0].astype(np.float32)[binned.slot], sums, least[0], max_leaves)
            nodes = 0, slice(kept.node_count)
            left[nodes], feature[nodes] = kept.children_left.clip(0), kept.feature
            trees.threshold[nodes] = kept.threshold
        _pour(trees, tree, binned.slot, sums, values[tree], own)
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
        tree, outcome = (
            DecisionTreeClassifier(min_weight_fraction_leaf=share, **settings),
            sums.column * 1.0,
        )
    else:
        tree, outcome = (
            DecisionTreeRegressor(min_samples_leaf=int(least), **settings),
            sums.amounts[:, 1] / weight,
        )
    # Most of these trees are so small that checking the arguments would take longer than the fit.
    with config_context(assume_finite=True, skip_parameter_validation=True):
        found = tree.fit(bins, outcome, weight, check_input=False).tree_
    assert (found.children_right - found.children_left == (found.children_left > 0)).all()
    return found


@compiled
def _grow(
    trees: Trees,
    tree: int,
    slot: NDArray[np.int32],
    sums: Sums,
    search: _Search,
    rows: Ints,
    least: float,
    spans: Ints,
    gains: Floats,
) -> None:
    """Each node's rows are kept together in `rows`, at its span."""
    spans[0, 0], spans[0, 1] = 0, len(rows)
    searched, count = 0, 1
    while count < len(gains):
        for node in range(searched, count):
            own = rows[spans[node, 0] : spans[node, 1]]
            found = _best_split(slot, sums, search, own, least)
            gains[node], trees.feature[tree, node], trees.threshold[tree, node] = found
        searched, best = count, 0
        for node in range(count):
            if gains[node] > gains[best]:
                best = node
        if gains[best] <= 0:
            return
        cut, end = spans[best, 0], spans[best, 1]
        for at in range(cut, end):
            value = search.value[slot[rows[at], trees.feature[tree, best]]]
            if value <= trees.threshold[tree, best]:
                rows[cut], rows[at] = rows[at], rows[cut]
                cut += 1
        spans[count, 0], spans[count, 1] = spans[best, 0], cut
        spans[count + 1, 0], spans[count + 1, 1] = cut, end
        trees.left[tree, best], gains[best] = count, 0.0
        count += 2


@compiled
def _best_split(
    slot: NDArray[np.int32], sums: Sums, search: _Search, rows: Ints, least: float
) -> tuple[float, int, float]:
    """Its gain, feature and threshold. The histogram is left empty again."""
    size = 0.0
    for row in rows:
        size += sums.size[row]
    if size < 2 * least:
        return 0.0, 0, 0.0
    _fill(slot, sums, search, rows)
    start = _start(sums.criterion, search)
    unsplit = _score(sums.criterion, search, start, size, size)
    margin = _ROUNDING * (abs(unsplit) + abs(start) + size)
    best, best_feature, threshold = 0.0, 0, 0.0
    feature, last, passed, summed = -1, 0.0, 0.0, 0.0
    for at in search.order:
        if search.sizes[at] == 0:
            continue
        if search.feature[at] != feature:
            feature, passed, summed = search.feature[at], 0.0, start
            for column in range(sums.width):
                search.below[column], search.terms[column] = 0.0, search.uncut[column]
        elif search.value[at] > last and min(passed, size - passed) >= least * (1 - _ROUNDING):
            gain = _score(sums.criterion, search, summed, passed, size) - unsplit
            if gain > best + margin:
                best, best_feature, threshold = gain, feature, (last + search.value[at]) / 2
        last, passed = search.value[at], passed + search.sizes[at]
        summed += _move_left(sums.criterion, search, at)
    return best, best_feature, threshold


@compiled
def _move_left(criterion: int, search: _Search, at: int) -> float:
    """Empty a slot into the left of the cut. Returns the change in the terms."""
    whole, below, terms, change = search.whole, search.below, search.terms, 0.0
    search.sizes[at] = 0.0
    for column in range(len(whole)):
        if search.totals[at, column] != 0:
            below[column] += search.totals[at, column]
            search.totals[at, column] = 0.0
            both = _term(criterion, below[column]) + _term(criterion, whole[column] - below[column])
            change += both - terms[column]
            terms[column] = both
    return change


@compiled
def _fill(slot: NDArray[np.int32], sums: Sums, search: _Search, rows: Ints) -> None:
    for column in range(len(search.whole)):
        search.whole[column] = 0.0
    for row in rows:
        size = sums.size[row]
        for at in slot[row]:
            search.sizes[at] += size
        for part in range(sums.amounts.shape[1]):
            column, amount = sums.column[row] + part, sums.amounts[row, part]
            search.whole[column] += amount
            for at in slot[row]:
                search.totals[at, column] += amount


@compiled
def _start(criterion: int, search: _Search) -> float:
    summed = 0.0
    for column in range(len(search.whole)):
        search.below[column] = search.whole[column]
        search.uncut[column] = _term(criterion, search.whole[column])
        summed += search.uncut[column]
    return summed


@compiled
def _term(criterion: int, count: float) -> float:
    """One state's part of a side's score."""
    if criterion == ENTROPY and count > 0:
        return float(count * np.log(count))
    return 0.0


@compiled
def _score(criterion: int, search: _Search, summed: float, passed: float, size: float) -> float:
    """The loss of the two sides, negated and up to a constant. `summed` is all their terms."""
    if criterion == ENTROPY:
        return summed - _term(criterion, passed) - _term(criterion, size - passed)
    score = 0.0
    for side in range(2):
        first = search.whole[0] - search.below[0] if side else search.below[0]
        if criterion == GINI:
            if (count := size - passed if side else passed) > 0:
                for column in range(len(search.whole)):
                    score += (side * search.whole[column] - search.below[column]) ** 2 / count
        elif first > 0:
            second = search.whole[1] - search.below[1] if side else search.below[1]
            if second > 0:
                score += second * (
                    np.log(second / first) if criterion == POISSON else second / first
                )
    return score


@compiled
def _pour(
    trees: Trees, tree: int, slot: NDArray[np.int32], sums: Sums, value: Floats, used: Bools
) -> None:
    """Send every row to its leaf, and add up the totals."""
    left, totals = trees.left[tree], trees.totals[tree]
    for row in range(len(slot)):
        node = 0
        while left[node] > 0:
            right = value[slot[row, trees.feature[tree, node]]] > trees.threshold[tree, node]
            node = left[node] + int(right)
        trees.leaf[tree, row] = node
        own = totals[node, 1 - int(used[row]), sums.column[row] :]
        for part in range(sums.amounts.shape[1]):
            own[part] += sums.amounts[row, part]
    for parent in range(len(left) - 1, -1, -1):
        for child in range(left[parent], left[parent] + 2 * (left[parent] > 0)):
            for side in range(2):
                for column in range(sums.width):
                    totals[parent, side, column] += totals[child, side, column]
