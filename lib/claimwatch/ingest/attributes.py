"""A second input with one row for each claim, joined to the first by claim id."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from claimwatch.config.calendar import Calendar
from claimwatch.config.inputs import AttributesInput
from claimwatch.ingest.fields import Field
from claimwatch.ingest.findings import Check
from claimwatch.ingest.marks import TOTAL_LABEL
from claimwatch.ingest.review import Review, review, unreadable
from claimwatch.ingest.rows import Finding
from claimwatch.ingest.table import Reading, Table, on_data, read_table

SECTION = "claims.attributes"


def can_be_attribute(field: Field) -> bool:
    """Amounts, status and flags change, so their latest values would give away the future."""
    fixed = ("accident_date", "report_date", "policy_id", "covariate_", "segment_")
    return field.key.startswith(fixed)


@contextmanager
def read_attributes(
    spark: SparkSession,
    source: AttributesInput,
    main: Table,
    fields: Sequence[Field],
    calendar: Calendar,
    data: Any,
) -> Iterator[Review]:
    """One row for each claim, with the `fields` that the main input lacks."""
    key = main.fields["claim_id"]
    key = replace(key, name=source.claim_id or key.name, setting=f"{SECTION}.claim_id")
    is_total = key.value.isNull() | key.value.rlike(TOTAL_LABEL)
    reading = Reading(
        source,
        SECTION,
        [key, *fields],
        calendar,
        lambda *_: is_total,
        "claim_id",
        role="attributes",
    )
    with read_table(spark, reading, data) as table:
        values = F.xxhash64(F.lit(0), *(field.written for field in fields))
        own = Window.partitionBy("claim_id", "usable").orderBy("file", "block", "index")
        used = main.frame.where("is_data").select("claim_id", F.lit(True).alias("used")).distinct()
        marked = table.frame.withColumn("usable", F.col("is_data") & ~unreadable(table.checks))
        differs = values != F.lag(values).over(own)
        frame = marked.withColumn("differs", differs).join(used, "claim_id", "left")
        checks = [
            Check(
                "attributes_disagree",
                "error",
                F.col("differs"),
                'claim "{}" has another row here, which says something else',
                key.value,
                advice="Keep one row for each claim.",
            ),
            Check(
                "attributes_unused",
                "warning",
                F.col("used").isNull(),
                f'claim "{{}}" has no row in {main.name}, so it is not counted or reserved',
                key.value,
                advice="To include it, give it a row there dated when it was reported.",
            ),
        ]
        found = review(table, frame, [*table.checks, *on_data(checks, "usable")])
        findings = found.findings
        if changing := [one.name for one in fields if one.kind not in ("date", "id")]:
            message = (
                f"{table.name}: {', '.join(changing)} count as known from each claim's first row. "
                "If any was filled in or changed later, fits and backtests will flatter themselves."
            )
            findings += (Finding("attributes_undated", "warning", message),)
        once = marked.withColumn("nth", F.row_number().over(own)).where("usable and nth = 1")
        yield replace(found, frame=once, findings=findings)


def joined(rows: DataFrame, attributes: Review, fields: Sequence[Field]) -> DataFrame:
    """Adds the fields, and `has_attributes`."""
    columns = [column for one in fields for column in one.columns]
    own = attributes.frame.select("claim_id", F.lit(True).alias("has_attributes"), *columns)
    return rows.join(own, "claim_id", "left")
