"""How amounts scatter around their fitted means, kept as slices of the observed ratios."""

from dataclasses import dataclass

import numpy as np

from claimwatch.models.arrays import Floats

# Where each slice ends. They narrow towards the top, where the risk is.
SLICE_ENDS = np.concatenate([np.linspace(0.05, 0.9, 18), 1 - np.geomspace(0.07, 2e-4, 13), [1.0]])
_SLICE_WIDTHS = np.diff(SLICE_ENDS, prepend=0.0)
BANDS = 3
FEWEST_ROWS = 40


@dataclass(frozen=True)
class Residuals:
    """Large claims scatter less in proportion, so each band of size has its own slices."""

    band_edges: Floats
    # Bands by slices, each band with a mean of exactly 1.
    slices: Floats


NO_SCATTER = Residuals(np.full(BANDS - 1, np.inf), np.ones((BANDS, len(SLICE_ENDS))))


def fit_residuals(ratio: Floats, size: Floats, count: Floats) -> Residuals:
    by_size = np.argsort(size, kind="stable")
    rows_above = count.sum() - np.cumsum(count[by_size])
    edges = []
    for share, least in ((0.4, 2 * FEWEST_ROWS), (0.1, FEWEST_ROWS)):
        wanted = max(share * count.sum(), least)
        enough = count.sum() - wanted >= FEWEST_ROWS
        edges.append(size[by_size][np.argmax(rows_above <= wanted)] if enough else 0.0)
    band = np.searchsorted(edges, size)
    members = [band == index if (band == index).any() else band >= 0 for index in range(BANDS)]
    return Residuals(np.array(edges), np.array([_slices(ratio[m], count[m]) for m in members]))


def _slices(ratio: Floats, count: Floats) -> Floats:
    order = np.argsort(ratio, kind="stable")
    share = np.concatenate([[0.0], np.cumsum(count[order])]) / count.sum()
    mass = np.concatenate([[0.0], np.cumsum((count * ratio)[order])]) / (count @ ratio)
    return np.asarray(np.diff(np.interp(SLICE_ENDS, share, mass), prepend=0.0) / _SLICE_WIDTHS)
