"""Aggregate triangles, as checked rows."""

from collections.abc import Iterator
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from claimwatch.config.inputs import TrianglesInput
from claimwatch.config.run import Config
from claimwatch.errors import ConfigError
from claimwatch.ingest.ages import age_checks, origin_months, with_dates_for_ages
from claimwatch.ingest.cell_checks import amount_checks, with_blanks_as_zero
from claimwatch.ingest.covariates import segment_fields, segment_findings
from claimwatch.ingest.fields import Field, Kind
from claimwatch.ingest.findings import Check
from claimwatch.ingest.review import accepted, common_fields, review, unreadable
from claimwatch.ingest.rows import TriangleRows
from claimwatch.ingest.survey import Survey
from claimwatch.ingest.table import Reading, Table, on_data, read_table

_MEASURES = ("paid", "incurred", "bulk_reserve", "premium", "reported", "closed")
_BLANK_MEANS = dict.fromkeys((name.partition("_")[0] for name in _MEASURES), "the cell is unknown")


def read_triangles(spark: SparkSession, config: Config, data: Any = None) -> TriangleRows:
    """Every cell, whatever its date. `data` stands in for the config's path or table."""
    return accepted(inspect_triangles(spark, config, data))


def inspect_triangles(spark: SparkSession, config: Config, data: Any = None) -> TriangleRows:
    """The cells that can be read. What is wrong with them is in `findings`, and is not raised."""
    if (triangles := config.triangles) is None:
        raise ConfigError("The config has no triangles section.")
    segments = segment_fields(config.segments)
    fields = [*_fields(triangles), *segments]
    wide = triangles.layout == "wide"
    reading = Reading(triangles, "triangles", fields, config.calendar, _is_total, wide=wide)
    with read_table(spark, reading, data) as table:
        measures = [key for key in _MEASURES if key in table.fields]
        cell = [*(field.key for field in segments), "origin", "date"]
        frame, checks = _dated_cells(table, triangles, config, measures)
        frame = frame.fillna("", cell[:-2]) if segments else frame
        frame = frame.withColumn("usable", F.col("to_date") & ~unreadable(checks))
        frame, repeats = _with_repeats(frame, cell, measures, triangles)
        if config.valuation is None:
            repeats.append(_zeros_at_the_end(table))
        found = review(table, frame, [*checks, *on_data(repeats, "usable")], ["paid"])
        cells = found.frame.where("usable")
        combined = (_combined(name, triangles).alias(name) for name in measures)
        return TriangleRows(
            frame=cells.groupBy(*cell).agg(*combined),
            segments=tuple(config.segments),
            cumulative=triangles.paid_is == "cumulative",
            **common_fields([found], list(segment_findings(cells, segments, table.name))),
        )


def _fields(triangles: TrianglesInput) -> Iterator[Field]:
    names = triangles.columns.model_dump(exclude_none=True)
    if triangles.layout == "wide":
        names = {"origin": "", "date": "", "paid": ""} | names
    for key, name in names.items():
        kind: Kind = "amount" if key in _MEASURES else "date"
        kind = "age" if key == "date" and triangles.age_unit else kind
        yield Field(key, name, kind, f"triangles.columns.{key}", never_blank=kind != "amount")


def _is_total(fields: dict[str, Field], _: Survey) -> Column:
    return F.col("origin").isNull() | F.col("date").isNull()


def _dated_cells(
    table: Table, triangles: TrianglesInput, config: Config, measures: list[str]
) -> tuple[DataFrame, list[Check]]:
    """`to_date` is false for the blank corner of a square, which is the future and not a gap."""
    frame, own = table.frame, []
    if triangles.age_unit:
        first, span = origin_months(frame, config.calendar)
        frame = with_dates_for_ages(frame, first, span, triangles, config.calendar)
        own += age_checks(table.fields["date"], triangles, "triangles")
    stated = F.coalesce(*(name for name in measures if name != "premium")).isNotNull()
    everything = Window.partitionBy(F.col("is_data"))
    last = F.max(F.when(stated, F.col("date"))).over(everything)
    last_not_zero = F.max(F.when(F.col("paid") != 0, F.col("date"))).over(everything)
    to_date = F.coalesce(F.col("is_data") & (F.col("date") <= last), F.lit(False))
    if triangles.layout == "wide":
        # Under calendar dates, the other corner is blank: the time before each origin.
        to_date &= stated | (F.col("date") >= F.col("origin")) | F.lit(bool(triangles.age_unit))
    frame = frame.withColumns({"to_date": to_date, "last_not_zero": last_not_zero})
    blanks = amount_checks(table.fields, table.survey, triangles, "triangles", _BLANK_MEANS, True)
    checks = [*table.checks, *on_data([*own, *blanks], "to_date")]
    return with_blanks_as_zero(frame, table.fields, triangles), checks


def _with_repeats(
    frame: DataFrame, cell: list[str], measures: list[str], triangles: TrianglesInput
) -> tuple[DataFrame, list[Check]]:
    """Payments in one cell add up. Balances in one cell must agree, or the user must choose."""
    cumulative = triangles.paid_is == "cumulative"
    order = Window.partitionBy("usable", *cell).orderBy("date_seconds", "file", "block", "index")
    balances = F.struct(F.lit(0), *(name for name in measures if cumulative or name != "paid"))
    repeated = F.row_number().over(order) > 1
    differs = repeated & ~F.lag(balances).over(order).eqNullSafe(balances)
    frame = frame.withColumns({"repeated": repeated, "differs": differs})
    if triangles.same_day != "refuse":
        return frame, []
    which = F.concat(F.lit("origin "), F.col("origin"), F.lit(" at "), F.col("date"))
    advice = (
        "If a column tells them apart, list it under segments. Otherwise set triangles.same_day "
        "to add, or to last to keep the one later in the file."
    )
    outcome = "which count once" if cumulative else "whose payments are added"
    same = F.col("repeated") & ~F.col("differs")
    return frame, [
        Check(
            "same_day", "error", F.col("differs"), "two rows for {} disagree", which, None, advice
        ),
        Check("duplicates", "warning", same, f"{{}} has two rows, {outcome}", which),
    ]


def _zeros_at_the_end(table: Table) -> Check:
    return Check(
        "zeros_at_the_end",
        "warning",
        (F.col("paid") == 0) & (F.col("date") > F.col("last_not_zero")),
        "every cell after {} is zero, and zero is a value",
        F.col("last_not_zero"),
        table.fields["paid"].name,
        "If these zeros stand for the future, set valuation to that date.",
    )


def _combined(name: str, triangles: TrianglesInput) -> Column:
    if triangles.same_day == "add" or (name == "paid" and triangles.paid_is == "incremental"):
        return F.sum(name)
    place = F.struct("date_seconds", "file", "block", "index")
    return F.max_by(name, F.when(F.col(name).isNotNull(), place))
