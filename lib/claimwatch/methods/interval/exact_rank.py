"""The score at the conformal rank, found exactly in Spark.

A histogram finds the bin that holds the rank, and only that bin is sorted. So no task sorts all
the scores of a group, and the driver sees one row for each group.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from claimwatch.models.interval.rank import conformal_rank

# Bins for each factor of e in a score.
_FINENESS = 64


def conformal_thresholds(scores: DataFrame, keys: Sequence[str], level: float) -> pd.DataFrame:
    """For each group of the integer `keys`: `scores` (how many), `rank` and `threshold`.

    The column `score` has no nulls or NaN. It is read three times, so cache it.
    """
    counted = scores.groupBy(*keys).count().collect()
    groups = pd.DataFrame(list(map(tuple, counted)), columns=[*keys, "scores"], dtype="int64")
    groups["rank"] = pd.Series([conformal_rank(n, level) for n in groups["scores"].tolist()])
    wanted = groups[groups["rank"] <= groups["scores"]]
    if wanted.empty:
        return groups.assign(threshold=np.inf)
    ranks = scores.sparkSession.createDataFrame(wanted[[*keys, "rank"]])
    binned = scores.withColumn("bin", _bin(F.col("score")))
    histogram = binned.groupBy(*keys, "bin").count().join(F.broadcast(ranks), list(keys), "inner")
    bins = _holding_the_rank(histogram, keys, "bin")
    inside = binned.join(F.broadcast(bins), [*keys, "bin"], "inner")
    found = _holding_the_rank(inside.groupBy(*keys, "rank", "score").count(), keys, "score")
    rows = list(map(tuple, found.select(*keys, "score").collect()))
    thresholds = pd.DataFrame(rows, columns=[*keys, "threshold"])
    return groups.merge(thresholds, on=list(keys), how="left").fillna({"threshold": np.inf})


def _bin(score: Column) -> Column:
    """Never falls as the score rises. Small scores are told apart as finely as large ones."""
    size = F.log1p(F.least(F.abs(score), F.lit(1e200)) * 1e12)
    return F.floor(F.signum(score) * size * _FINENESS)


def _holding_the_rank(counts: DataFrame, keys: Sequence[str], value: str) -> DataFrame:
    """The `value` at which the running `count` reaches `rank`, and the rank within it."""
    earlier = Window.partitionBy(*keys).orderBy(value).rowsBetween(Window.unboundedPreceding, -1)
    within = F.col("rank") - F.coalesce(F.sum("count").over(earlier), F.lit(0))
    placed = counts.select(*keys, value, "count", within.alias("rank"))
    return placed.where(F.col("rank").between(1, F.col("count"))).drop("count")
