"""Each claim's `lower` and `upper`, calibrated on the run-offs of earlier valuations."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame, Window
from pyspark.sql import functions as F

from claimwatch.methods.claim.run_offs import expected_within
from claimwatch.methods.claim.sampling import lot
from claimwatch.models.claim.conformal import LIVE_BANDS, Followed, calibrate
from claimwatch.tables.earlier import Copy

# In each segment, of live claims and of dormant ones.
_MOST_SCORES = 30_000
_GROUPS = (
    "segment int, live boolean, above double, up_to double, floor double, scores long, "
    "lower_score double, upper_score double"
)


def calibrate_bounds(
    now: DataFrame, then: DataFrame, copies: Sequence[Copy], level: float, seed: int
) -> pd.DataFrame:
    """A row for each segment and group of claims. `then` holds the run-offs of `copies`."""

    def calibrate_segment(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.sort_values(["claim_id", "back"])
        followed = Followed(**{name: rows[name].to_numpy() for name in Followed.__annotations__})
        found = calibrate(followed, level, np.random.default_rng(seed))
        groups = {
            "segment": rows["segment"].iloc[0],
            "live": np.arange(LIVE_BANDS + 1) > 0,
            "above": [-np.inf, -np.inf, *found.edges],
            "up_to": [np.inf, *found.edges, np.inf],
            "floor": [0.0, *[found.floor] * LIVE_BANDS],
            "scores": found.scores,
            "lower_score": found.lower,
            "upper_score": found.upper,
        }
        return pd.DataFrame(groups).query("above < up_to")

    reserve, copy = expected_within() + F.col("tail"), F.col("segment")
    earlier = then.select(
        "claim_id",
        F.lit([one.back for one in copies])[copy].alias("back"),
        F.lit([one.segment for one in copies])[copy].alias("segment"),
        F.col("paid").alias("paid_then"),
        reserve.alias("reserve_then"),
        F.col("live").alias("live_then"),
    )
    by_lot = Window.partitionBy("segment", "live_then").orderBy(
        lot(seed, "claim_id", "back"), "claim_id", "back"
    )
    latest = now.select(
        "claim_id", "paid", reserve.alias("reserve_now"), F.col("live").alias("live_now")
    )
    return (
        earlier.withColumn("place", F.row_number().over(by_lot))
        .where(F.col("place") <= _MOST_SCORES)
        .join(latest, "claim_id", "inner")
        .withColumn("paid_since", F.col("paid") - F.col("paid_then"))
        .groupBy("segment")
        .applyInPandas(calibrate_segment, _GROUPS)
        .toPandas()
        .sort_values(["segment", "live", "above"], ignore_index=True)
    )


def with_bounds(run_offs: DataFrame, groups: pd.DataFrame) -> DataFrame:
    """A claim whose group has too few scores keeps the bounds that its method gave, if any."""
    usable = groups.dropna(subset="upper_score")
    if usable.empty:
        return run_offs
    table = run_offs.sparkSession.createDataFrame(usable, _GROUPS)
    table = table.withColumnsRenamed({"segment": "group_segment", "live": "group_live"})
    reserve = F.col("reserve")
    belongs = (
        (F.col("segment") == F.col("group_segment"))
        & (F.col("live") == F.col("group_live"))
        & (reserve > F.col("above"))
        & (reserve <= F.col("up_to"))
    )
    scale = F.when(F.col("live"), F.abs(reserve) + F.col("floor")).otherwise(1.0)
    bounds = {name: F.coalesce(F.col(f"{name}_score") * scale, name) for name in ("lower", "upper")}
    return (
        run_offs.withColumn("reserve", expected_within() + F.col("tail"))
        .join(F.broadcast(table), belongs, "left")
        .withColumns(bounds)
        .select(run_offs.columns)
    )
