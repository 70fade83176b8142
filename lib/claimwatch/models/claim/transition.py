"""The one-period model of a lag (De Felice and Moriconi, sections 7 to 9).

A classification tree gives the joint next state. Within each of its leaves, a regression tree
gives each payment and case reserve, given that state. Negative amounts have trees of their own.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from claimwatch.models.arrays import Floats, Ints
from claimwatch.models.claim.features import Cells, Feature, Shape
from claimwatch.models.claim.pruning import Growth, Node, fit_tree
from claimwatch.models.claim.residuals import FEWEST_ROWS, NO_SCATTER, Residuals, fit_residuals
from claimwatch.models.claim.size import fit_sizes, size_terms
from claimwatch.models.claim.targets import Ratios, States

SIGNS = (1, -1)
# The size has done most of the work, so a severity tree needs few leaves.
_SEVERITY_LEAVES = 16


@dataclass(frozen=True)
class Fitting:
    growth: Growth = Growth()  # noqa: RUF009
    misclassification: bool = False
    scale_by_size: bool = True
    residuals: bool = True


@dataclass(frozen=True)
class SeverityLeaf:
    ratio: float
    rows: float
    mean: float
    residuals: Residuals


@dataclass(frozen=True)
class Severity:
    tree: Node
    leaves: list[SeverityLeaf]


@dataclass(frozen=True)
class StateLeaf:
    rows: float
    # The joint states seen in this leaf, as in `Shape.outcome_columns`.
    outcomes: Floats
    probabilities: Floats
    # By amount and position in `SIGNS`.
    severities: dict[tuple[int, int], Severity]


@dataclass(frozen=True)
class Transition:
    tree: Node
    leaves: list[StateLeaf]
    # Amounts by signs by whether the claim stays open by size terms.
    sizes: Floats


def fit_transition(
    cells: Cells, shape: Shape, features: Sequence[Feature], fitting: Fitting
) -> Transition:
    bins = np.column_stack([f.bins(cells.features[:, i]) for i, f in enumerate(features)])
    outcomes, state = np.unique(
        cells.features[:, shape.outcome_columns], axis=0, return_inverse=True
    )
    known_now = bins.copy()
    known_now[:, shape.outcome_columns] = 0
    target = States(state, cells.weight, fitting.misclassification)
    tree, grown = fit_tree(known_now, cells.fold, target, features, fitting.growth)
    leaves = []
    for leaf in grown:
        seen = np.bincount(state[leaf.rows], cells.weight[leaf.rows], len(outcomes))
        leaves.append(StateLeaf(seen.sum(), outcomes[seen > 0], seen[seen > 0] / seen.sum(), {}))
    terms = size_terms(cells.features, shape)
    if not fitting.scale_by_size:
        terms[:, 1:] = 0
    sizes = np.zeros((shape.amounts, len(SIGNS), 2, terms.shape[1]))
    stays_open = cells.features[:, shape.outcome_columns.start] > 0
    for index, side in np.ndindex(shape.amounts, len(SIGNS)):
        amount = SIGNS[side] * cells.next_amounts[:, index]
        if not (has := amount > 0).any():
            continue
        sizes[index, side] = fit_sizes(terms[has], amount[has], cells.weight[has], stays_open[has])
        size = (terms * sizes[index, side, stays_open.astype(int)]).sum(axis=1)
        overall = fit_residuals(amount[has] / size[has], size[has], cells.weight[has])
        for fitted, leaf in zip(leaves, grown, strict=True):
            if len(rows := leaf.rows[has[leaf.rows]]):
                fitted.severities[index, side] = _fit_severity(
                    bins, cells, rows, amount[rows], size[rows], overall, features, fitting
                )
    return Transition(tree, leaves, sizes)


def _fit_severity(
    bins: Floats,
    cells: Cells,
    rows: Ints,
    amount: Floats,
    size: Floats,
    overall: Residuals,
    features: Sequence[Feature],
    fitting: Fitting,
) -> Severity:
    count, ratio = cells.weight[rows], amount / size
    # The same variance as the size model's: the mean to the power 1.5.
    target = Ratios(ratio, count * np.sqrt(size), count)
    growth = replace(fitting.growth, max_leaves=min(fitting.growth.max_leaves, _SEVERITY_LEAVES))
    tree, grown = fit_tree(bins[rows], cells.fold[rows], target, features, growth)
    leaves = []
    for leaf in grown:
        own, residuals = leaf.rows, overall if fitting.residuals else NO_SCATTER
        if fitting.residuals and count[own].sum() >= FEWEST_ROWS:
            residuals = fit_residuals(ratio[own], size[own], count[own])
        mean = float(np.average(amount[own], weights=count[own]))
        leaves.append(SeverityLeaf(float(leaf.estimate[0]), count[own].sum(), mean, residuals))
    return Severity(tree, leaves)
