"""Compiled kernels that find scikit-learn's splits from histograms, with no sorting at a node."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from claimwatch.models.arrays import Bools, Floats, Ints
from claimwatch.models.claim.compiling import compiled

CRITERIA = ("entropy", "gini", "poisson", "squared_error")
ENTROPY, GINI, POISSON, SQUARED_ERROR = range(len(CRITERIA))
# Gains that differ by less than this share of a node's score are equal, and the first one stands.
_ROUNDING = 1e-11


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


class Search(NamedTuple):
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


@compiled
def grow_tree(
    trees: Trees,
    tree: int,
    slot: NDArray[np.int32],
    sums: Sums,
    search: Search,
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
    slot: NDArray[np.int32], sums: Sums, search: Search, rows: Ints, least: float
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
def _move_left(criterion: int, search: Search, at: int) -> float:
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
def _fill(slot: NDArray[np.int32], sums: Sums, search: Search, rows: Ints) -> None:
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
def _start(criterion: int, search: Search) -> float:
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
def _score(criterion: int, search: Search, summed: float, passed: float, size: float) -> float:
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
def pour(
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
