"""What ingest hands on: typed, checked rows under names of our own.

Users' column names never name a Spark column after this point. They live in `Layout`.
"""

from dataclasses import dataclass, field
from typing import Any, Literal

from pyspark.sql import DataFrame


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}_{index}" for index in range(count)]


@dataclass(frozen=True)
class Covariate:
    name: str
    kind: Literal["number", "category", "text"]


@dataclass(frozen=True)
class Layout:
    """What a claims extract holds, in the user's words, and the column that holds each."""

    payment_types: tuple[str, ...] = ("paid",)
    reserve_types: tuple[str, ...] = ()
    has_status: bool = False
    flags: tuple[str, ...] = ()
    covariates: tuple[Covariate, ...] = ()

    @property
    def models_status(self) -> bool:
        return self.has_status or bool(self.reserve_types)

    @property
    def paid_columns(self) -> list[str]:
        return numbered("paid", len(self.payment_types))

    @property
    def case_columns(self) -> list[str]:
        return numbered("case", len(self.reserve_types))

    @property
    def flag_columns(self) -> list[str]:
        return numbered("flag", len(self.flags))

    @property
    def covariate_columns(self) -> list[str]:
        return numbered("covariate", len(self.covariates))


@dataclass(frozen=True, kw_only=True)
class Rows:
    """Every row of one input, whatever its date.

    `frame` has a text column `segment_N` for each of `segments`. `set_aside` holds the rows
    that the user chose to leave out as unreadable, each with its reason.
    """

    frame: DataFrame
    source: str
    segments: tuple[str, ...] = ()
    fingerprint: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    set_aside: DataFrame | None = None
    cached: tuple[DataFrame, ...] = ()

    @property
    def segment_columns(self) -> list[str]:
        return numbered("segment", len(self.segments))

    def release(self) -> None:
        """Free the parsed rows that Spark holds. The frames still work, by reading again."""
        for frame in self.cached:
            frame.unpersist()


@dataclass(frozen=True, kw_only=True)
class ClaimRows(Rows):
    """A ledger or stacked loss runs.

    | Column | Type | Holds |
    |---|---|---|
    | `claim_id`, `date` | string, date | Never null |
    | `order` | any sortable | The order of one claim's rows within a day |
    | `accident_date` | date | Not null on a claim's first row; not after `date` |
    | `report_date` | date | |
    | `paid_N` | double | As in the file: incremental, or cumulative if `cumulative` |
    | `case_N` or `incurred` | double | Balances after the row. `incurred` is one reserve type |
    | `open` | boolean | Only if `layout.has_status` |
    | `flag_N`, `covariate_N` | boolean; double or string | |

    A null means that the row does not say, so the claim's earlier value stands.
    """

    layout: Layout
    cumulative: bool


@dataclass(frozen=True, kw_only=True)
class TriangleRows(Rows):
    """One row for each segment, `origin` and `date` (both dates, never null).

    The doubles `paid`, `incurred`, `bulk_reserve`, `premium`, `reported` and `closed` are there
    if the config names them; null is unknown. `paid` is as in the file. The rest are balances.
    """

    cumulative: bool
