"""How often intervals held their outcomes, and how wide they were. Spark sums, pandas rolls up."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

_FIGURES = {
    "coverage": ("covered", "policies"),
    "mean_width": ("width", "policies"),
    "interval_score": ("score", "policies"),
    "region_coverage": ("in_region", "with_region"),
    "normal_region_coverage": ("in_normal_region", "with_region"),
}


def tallied(intervals: DataFrame, segments: Sequence[str], level: float) -> pd.DataFrame:
    """Sums by method, segment, decile and `claimed`. `policies` have an interval and an outcome."""
    lower, upper, outcome = F.col("lower"), F.col("upper"), F.col("outcome")
    judged = outcome.isNotNull() & upper.isNotNull()
    outside = F.greatest(lower - outcome, outcome - upper, F.lit(0.0))
    region, normal = (
        F.col(name) if name in intervals.columns else F.lit(None).cast("double")
        for name in ("in_region", "in_normal_region")
    )
    sums = {
        "rows": F.count("*"),
        "policies": F.count_if(judged),
        "covered": F.count_if(outcome.between(lower, upper)),
        "width": F.sum(F.when(judged, upper - lower)),
        "score": F.sum(F.when(judged, upper - lower + outside / (1 - level))),
        "with_region": F.count(region),
        "in_region": F.sum(region),
        "in_normal_region": F.sum(normal),
        "without_interval": F.count_if(upper.isNull() & ~F.col("undefined")),
        "undefined": F.count_if("undefined"),
        "unfamiliar": F.count_if("unfamiliar"),
        "unmodelled": F.count_if(~F.col("modelled")),
    }
    keys = ["method", *segments, "decile", "claimed"]
    rows = intervals.groupBy(*keys).agg(*(c.alias(name) for name, c in sums.items())).collect()
    tally = pd.DataFrame(list(map(tuple, rows)), columns=[*keys, *sums])
    return tally.astype({"claimed": bool, **dict.fromkeys(sums, float)})


def coverage_table(tally: pd.DataFrame, segments: Sequence[str]) -> pd.DataFrame:
    """For all policies and for claimants, whole and by decile, in total and by segment."""
    judged = tally[(tally["policies"] > 0) | (tally["with_region"] > 0)]
    sums = list(dict.fromkeys(name for pair in _FIGURES.values() for name in pair))
    scopes = {"total": [], **({"segment": list(segments)} if segments else {})}
    parts = []
    for scope, keys in scopes.items():
        for population, rows in (("all", judged), ("claimants", judged[judged["claimed"]])):
            # A segment with no models has no deciles.
            for by, ranked in (([], rows), (["decile"], rows[rows["decile"] > 0])):
                part = ranked.groupby(["method", *keys, *by], as_index=False)[sums].sum()
                parts += [part.assign(scope=scope, population=population)] if len(part) else []
    labels = ["method", *segments, "scope", "population", "decile"]
    table = (pd.concat(parts, ignore_index=True) if parts else judged).reindex(
        columns=labels + sums
    )
    for name, (top, bottom) in _FIGURES.items():
        table[name] = table[top] / table[bottom].where(table[bottom] > 0)
    table["std_error"] = np.sqrt(table["coverage"] * (1 - table["coverage"]) / table["policies"])
    table = table.astype(
        {"decile": "Int64", "policies": "int64", **dict.fromkeys(segments, object)}
    )
    return table[[*labels, "policies", "coverage", "std_error", *list(_FIGURES)[1:]]]
