"""The question that every method answers, and the one type of its answer."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import pandas as pd
from numpy.typing import NDArray
from pyspark.sql import DataFrame, SparkSession

from claimwatch.config.section import Section
from claimwatch.models.projection import Projection
from claimwatch.tables.book import Book

Options = TypeVar("Options", bound=Section)


@dataclass(frozen=True)
class Request:
    """What a run asks of every method, besides the method's own options."""

    spark: SparkSession
    seed: int = 0
    level: float = 0.9
    # How many periods ahead a backtest will score. None asks for no "scored" horizon.
    scored_periods: int | None = None


@dataclass(frozen=True)
class ClaimForecast:
    """Claim-level results. They stay in Spark, and each has `segment` and `claim_id`.

    - `reserves`: `origin`, `paid`, `case_reserve`, `reserve`, `tail`, `lower`, `upper`, and
      `scored`, the expected payments in the periods that a backtest will score.
    - `payments`: `period` and `amount`, over the next year, where not zero.
    - `watch`: `origin`, `event`, `horizon`, `probability`.
    """

    reserves: DataFrame
    payments: DataFrame
    watch: DataFrame | None = None
    # What the three are computed from, held in Spark's cache until `Forecast.release`.
    cached: tuple[DataFrame, ...] = ()


@dataclass(frozen=True)
class Forecast:
    """Given the book as known at the valuation: what will be paid, and when."""

    # One for each of the book's segments, in its order.
    projections: tuple[Projection, ...]
    claims: ClaimForecast | None = None
    # Small tables of the method's own, by name. `segment` and `origin` are as in the book.
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    # The fitted model beyond each projection's parameters: arrays, and JSON that describes them.
    arrays: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    description: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def release(self) -> None:
        for frame in self.claims.cached if self.claims else ():
            frame.unpersist()


@dataclass(frozen=True)
class Method(Generic[Options]):
    """A registry entry."""

    options: type[Options]
    forecast: Callable[[Book, Options, Request], Forecast]
    needs_claims: bool = False
