"""Known claims' run-offs, added up by segment, with the claims not yet reported."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from claimwatch.methods.claim.run_offs import expected_within
from claimwatch.models.arrays import Floats
from claimwatch.models.claim.unreported import Reported, unreported_costs, unreported_counts
from claimwatch.models.projection import Projection
from claimwatch.tables.book import Book, Segment
from claimwatch.tables.history import total
from claimwatch.tables.lags import payment_columns

_GROUP = ["segment", "origin", "entry_lag"]


@dataclass(frozen=True)
class Summed:
    projection: Projection
    # The variance of the unreported claims' cost, for each unit of its mean.
    unreported_dispersion: float


def sum_run_offs(run_offs: DataFrame, book: Book, cost_by_origin: bool = False) -> list[Summed]:
    """One for each segment."""
    amounts = dict(list(_amounts(run_offs, book).toPandas().groupby("segment")))
    claims = dict(list(_claims(run_offs).toPandas().groupby("segment")))
    nothing = pd.DataFrame({name: [] for name in (*_GROUP, "lag", "amount")}, dtype=int)
    return [
        _summed(segment, amounts.get(index, nothing), claims[index], cost_by_origin)
        for index, segment in enumerate(book.segments)
    ]


def _amounts(run_offs: DataFrame, book: Book) -> DataFrame:
    """Past and forecast payments by lag. The tail falls at the lag after the last."""
    assert book.claims is not None
    past = book.claims.history.where(~F.col("predates")).select(
        "segment",
        "origin",
        (F.col("entry") - F.col("origin")).alias("entry_lag"),
        (F.col("period") - F.col("origin")).alias("lag"),
        total(payment_columns(book.claims.layout)).alias("amount"),
    )
    to_come = F.posexplode(F.array_append("expected", F.col("tail"))).alias("ahead", "amount")
    future = run_offs.select(*_GROUP, to_come).select(
        *_GROUP, (book.period + 1 + F.col("ahead") - F.col("origin")).alias("lag"), "amount"
    )
    amounts = past.unionByName(future).where(F.col("amount") != 0)
    return amounts.groupBy(*_GROUP, "lag").agg(F.sum("amount").alias("amount"))


def _claims(run_offs: DataFrame) -> DataFrame:
    ultimate = F.abs(F.col("paid") + expected_within() + F.col("tail"))
    return run_offs.groupBy(*_GROUP).agg(
        F.count("*").alias("count"),
        F.sum(ultimate).alias("ultimate"),
        F.sum(ultimate * ultimate).alias("square"),
    )


def _summed(
    segment: Segment, amounts: pd.DataFrame, claims: pd.DataFrame, cost_by_origin: bool
) -> Summed:
    triangles = segment.triangles
    origins, lags = triangles.paid.shape

    def spread_out(rows: pd.DataFrame, value: str, **sizes: int) -> Floats:
        array = np.zeros((origins, *sizes.values()))
        rows = rows.dropna(subset=list(sizes)).sort_values(["origin", "entry_lag"])
        places = [rows["origin"] - segment.first_origin, *(rows[axis] for axis in sizes)]
        np.add.at(array, tuple(place.to_numpy(int) for place in places), rows[value].to_numpy())
        return array

    known = spread_out(amounts, "amount", lag=lags + 1)
    known[:, :-1] *= triangles.future
    reported = Reported(
        spread_out(claims, "count", entry_lag=lags),
        spread_out(amounts, "amount", entry_lag=lags, lag=lags + 1),
    )
    counts = unreported_counts(triangles, reported)
    unreported = unreported_costs(counts, reported, cost_by_origin)
    whole = known + unreported
    late = claims[claims["entry_lag"] > 0]
    alike = late if late["ultimate"].sum() > 0 else claims
    projection = Projection(
        payments=whole[:, :-1],
        tail=whole[:, -1],
        ibnyr_payments=unreported[:, :-1],
        ibnyr_tail=unreported[:, -1],
        parameters={"unreported_claims": counts.sum(axis=1).tolist()},
    )
    return Summed(projection, float(alike["square"].sum() / (alike["ultimate"].sum() or 1)))
