"""Calibration rows that share their bins, merged into weighted cells."""

from collections.abc import Sequence

import numpy as np

from claimwatch.models.arrays import Floats, Ints
from claimwatch.models.claim.features import BIN_NUDGE, BINS_PER_DECADE, Cells, Feature

_KEPT_BITS = 24
_UNKNOWN = 2**30


def merged(rows: Cells, features: Sequence[Feature]) -> Cells:
    """In one order and without the last bits, so that the order of the rows changes nothing."""
    width = len(features)
    values = np.column_stack([rows.features, rows.next_amounts, rows.fold]).astype(np.float64)
    is_amount = [feature.kind == "amount" for feature in features]
    amounts = np.flatnonzero([*is_amount, *[True] * rows.next_amounts.shape[1]])
    keys = values.copy()
    keys[:, amounts] = _bins(values[:, amounts])
    first, cell = distinct_rows(np.nan_to_num(keys, copy=False, nan=_UNKNOWN))
    weight, cells = np.bincount(cell, rows.weight), values[first]
    for column in amounts:
        cells[:, column] = np.bincount(cell, rows.weight * values[:, column]) / weight
    fraction, exponent = np.frexp(np.insert(cells, -1, weight, axis=1))
    cells = np.ldexp(np.round(fraction * 2**_KEPT_BITS), exponent - _KEPT_BITS)
    known, fold = np.ascontiguousarray(cells[:, :width]), cells[:, -1].astype(np.int64)
    return Cells(known, cells[:, width:-2], cells[:, -2].copy(), fold)


def distinct_rows(whole_numbers: Floats) -> tuple[Ints, Ints]:
    """The first row of each kind, and each row's kind. Far quicker than `np.unique` on an axis."""
    # Big-endian, so that the kinds are in one order on any machine, and rising if none is negative.
    packed = whole_numbers.astype(">i4", order="C")
    as_bytes = packed.view(f"V{packed[0].nbytes}")[:, 0]
    return np.unique(as_bytes, return_index=True, return_inverse=True)[1:]


def _bins(amounts: Floats) -> Floats:
    """Amounts that share a value here share a bin of `Feature.bins`."""
    size = np.where(amounts == 0, 1.0, np.abs(amounts))
    step = np.floor(BINS_PER_DECADE * np.log10(size) + BIN_NUDGE)
    return np.asarray(np.sign(amounts) * (step + 10_000))
