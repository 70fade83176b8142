"""What `compare` writes: the tables and the MLflow record."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import pandas as pd
from pyspark.sql import DataFrame

from claimwatch.config.run import Config
from claimwatch.evaluate.bridge import STEPS, Comparison
from claimwatch.evaluate.claim_movements import COLUMNS, largest_movements
from claimwatch.evaluate.comparable import differences
from claimwatch.ingest.rows import numbered
from claimwatch.publish.destination import Destination
from claimwatch.publish.earlier_runs import with_segment_names
from claimwatch.publish.names import slugs
from claimwatch.publish.run import Run
from claimwatch.publish.tracking import Record
from claimwatch.publish.writer import RunWriter
from claimwatch.runtime.progress import stage


@dataclass(frozen=True)
class Movements:
    """From `evaluate.claim_movements`."""

    rows: DataFrame
    sums: pd.DataFrame
    # Those with a reserve for each claim in both runs.
    methods: list[str]
    listed: int


def publish_comparison(
    destination: Destination,
    config: Config,
    opening: Run,
    closing: Run,
    comparison: Comparison,
    movements: Movements | None,
) -> Run:
    def named(table: pd.DataFrame) -> pd.DataFrame:
        return table.set_axis(with_segment_names(list(table.columns), config.segments), axis=1)

    began = date.fromisoformat(opening.manifest["valuation"])
    with RunWriter(destination) as writer:
        with stage("Writing the tables"):
            writer.warn(differences(opening.manifest, closing.manifest))
            writer.warn([*_without_histories(opening, closing), *comparison.warnings])
            writer.add_table("bridge", named(comparison.bridge))
            writer.add_table("actual_expected", named(comparison.actual_expected))
            if movements:
                columns = ["method", *numbered("segment", len(config.segments)), *COLUMNS]
                rows = movements.rows.select(columns)
                table = rows.toDF(*with_segment_names(columns, config.segments))
                count = int(movements.sums["claims"].sum())
                writer.add_spark_table("claim_movements", table, rows=count)
                top = largest_movements(rows, movements.methods, began, movements.listed)
                writer.add_table("largest_movements", named(top), track=False)
        return writer.finish(
            config,
            Record(f"{began} to {config.valuation}", metrics=_metrics(comparison)),
            valuation=config.valuation,
            opening=_identity(opening),
            closing=_identity(closing),
        )


def _identity(run: Run) -> dict[str, object]:
    known = {key: run.manifest[key] for key in ("valuation", "finished", "input", "mlflow_run_id")}
    return {"run": run.location, **known}


def _without_histories(*runs: Run) -> Iterator[str]:
    for run in runs:
        if run.manifest["claims_known"] and "claim_history" not in run.tables:
            yield (
                f"{run.location} kept no claim histories (keep_histories), so no claim is listed, "
                "and claims that moved or vanished show as restated paid and as development."
            )


def _metrics(comparison: Comparison) -> dict[str, float]:
    steps = comparison.bridge.groupby("method", sort=False)[["opening", *STEPS, "closing"]].sum()
    expected = comparison.actual_expected.groupby("method")["expected"].sum()
    totals = steps.assign(expected=expected)
    return {
        f"{name}.{step}": float(totals[step][label])
        for label, name in slugs(totals.index).items()
        for step in totals.columns
    }
