"""From columns of numbers and categories, with gaps, to a full matrix."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from claimwatch.models.arrays import Bools, Floats

# Rarer categories share the treatment of one that was never seen.
MOST_CATEGORIES = 50
# Trees compare in single precision.
_LARGEST = 1e30


@dataclass(frozen=True)
class Number:
    """A gap takes the median, and is marked in a second column if training had any."""

    median: float
    marks_gaps: bool

    def encode(self, column: "pd.Series[Any]") -> Floats:
        values = numbers(column)
        gaps = np.isnan(values)
        filled = np.where(gaps, self.median, values)
        return np.column_stack([filled, gaps] if self.marks_gaps else [filled])


@dataclass(frozen=True)
class Category:
    """A column for each common value. A gap is a value, and an unseen one sets no column."""

    values: tuple[str, ...]

    def encode(self, column: "pd.Series[Any]") -> Floats:
        codes = pd.Index(self.values).get_indexer(pd.Index(labels(column)))
        return np.asarray(codes[:, None] == np.arange(len(self.values)), dtype=np.float64)


@dataclass(frozen=True)
class Encoding:
    columns: tuple[Number | Category, ...]

    @classmethod
    def of(cls, covariates: pd.DataFrame, categorical: Sequence[bool]) -> Self:
        columns: list[Number | Category] = []
        for at, is_category in enumerate(categorical):
            if is_category:
                counts = pd.Series(labels(covariates.iloc[:, at])).value_counts().sort_index()
                common = counts.sort_values(ascending=False, kind="stable")[:MOST_CATEGORIES]
                columns.append(Category(tuple(sorted(common.index))))
            else:
                values = numbers(covariates.iloc[:, at])
                known = values[~np.isnan(values)]
                median = float(np.median(known)) if len(known) else 0.0
                columns.append(Number(median, len(known) < len(values)))
        return cls(tuple(columns))

    def matrix(self, covariates: pd.DataFrame) -> Floats:
        blocks = [kind.encode(covariates.iloc[:, at]) for at, kind in enumerate(self.columns)]
        blocks = [block for block in blocks if block.shape[1]]
        # The libraries need a column to fit to.
        return np.hstack(blocks) if blocks else np.zeros((len(covariates), 1))

    def sum_of_numbers(self, covariates: pd.DataFrame) -> Floats:
        total = np.zeros(len(covariates))
        for at, kind in enumerate(self.columns):
            if isinstance(kind, Number):
                total += np.nan_to_num(numbers(covariates.iloc[:, at]))
        return total

    def unfamiliar(self, covariates: pd.DataFrame) -> Bools:
        """Which policies have a category with no column of its own."""
        found = np.zeros(len(covariates), dtype=bool)
        for at, kind in enumerate(self.columns):
            if isinstance(kind, Category):
                found |= ~pd.Index(labels(covariates.iloc[:, at])).isin(kind.values)
        return found


def numbers(column: "pd.Series[Any]") -> Floats:
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    return np.where(np.isfinite(values), np.clip(values, -_LARGEST, _LARGEST), np.nan)


def labels(column: "pd.Series[Any]") -> np.ndarray:
    """As text, so that 1, 1.0 and "1" are one category. A gap is the empty text."""
    codes, values = pd.factorize(column)
    return np.array([*map(label_of, values), ""], dtype=object)[codes]


def label_of(value: Any) -> str:
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    text = re.sub(r"^(-?\d+)\.0$", r"\1", unicodedata.normalize("NFC", str(value).strip()))
    # Python and Spark spell a yes or no differently.
    return text.lower() if text.lower() in ("true", "false") else text
