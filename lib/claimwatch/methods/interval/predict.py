"""Every method's interval for every policy, in a pandas UDF."""

from collections.abc import Iterable, Iterator

import pandas as pd
from pyspark.sql import DataFrame

from claimwatch.ingest.rows import numbered
from claimwatch.models.interval.portfolio import REGION_COLUMNS, Portfolio


def predicted(portfolio: Portfolio, policies: DataFrame) -> DataFrame:
    """A row for each method and policy, with the columns of `Portfolio.assessed`.

    What is unknown or has no interval is null.
    """
    segments = numbered("segment", len(portfolio.columns.segments))
    carried = {**dict.fromkeys([*segments, "policy_id"], "string"), "row": "long"}
    regions = [*REGION_COLUMNS, "in_region", "in_normal_region"] if portfolio.has_regions else []
    types = {
        "method": "string",
        **carried,
        **dict.fromkeys(["prediction", "lower", "upper", "outcome", *regions], "double"),
        **dict.fromkeys(["claimed", "unfamiliar", "modelled", "undefined"], "boolean"),
        "decile": "int",
    }

    def predict(batches: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        for batch in batches:
            parts = [
                found.assign(**{name: batch[name].to_numpy()[rows] for name in carried})
                for rows, found in portfolio.assessed(batch, judged=True)
            ]
            if parts:
                yield pd.concat(parts, ignore_index=True).reindex(columns=list(types))

    return policies.mapInPandas(predict, ", ".join(f"`{n}` {kind}" for n, kind in types.items()))
