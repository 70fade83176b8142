"""The checks that compare a claim's dates and rows with one another."""

from collections.abc import Iterator, Sequence
from datetime import date
from functools import reduce
from operator import add, or_

from pyspark.sql import Column, DataFrame, Window, WindowSpec
from pyspark.sql import functions as F

from claimwatch.config.calendar import Calendar
from claimwatch.config.inputs import ClaimsInput
from claimwatch.ingest.ages import first_month_of_period
from claimwatch.ingest.fields import Field
from claimwatch.ingest.findings import Check
from claimwatch.ingest.marks import BARE_PERIOD

# Amounts that differ by less are equal: sums of cents are not exact in floating point.
_DUST = 1e-4


def moment(fields: dict[str, Field]) -> list[Column]:
    """What orders a claim's rows within a day, short of their place in the file."""
    sequence = [F.col("sequence")] if "sequence" in fields else []
    return [*sequence, F.col("date_seconds")]


def date_checks(fields: dict[str, Field], calendar: Calendar) -> Iterator[Check]:
    accident = fields["accident_date"]
    # A bare year stands for its last day, but the accident may have been on any day in it.
    period = first_month_of_period(accident.value, calendar)
    for key, what in (("date", "the row is dated"), ("report_date", "the claim is reported on")):
        if field := fields.get(key):
            within = accident.has(BARE_PERIOD) & (
                first_month_of_period(field.value, calendar) == period
            )
            yield Check(
                "before_accident" if key == "date" else "reported_before_accident",
                "unreadable" if key == "date" else "warning",
                (field.value < accident.value) & ~within,
                f"{what} {{}}",
                F.concat(field.value, F.lit(", before its accident on "), accident.value),
                field.name,
            )
    if report := fields.get("report_date"):
        yield Check(
            "reported_later",
            "warning",
            (report.value > F.col("date")) & ~report.has(BARE_PERIOD),
            'claim "{}" has a row before its report date, and counts as known from that row',
            F.col("claim_id"),
            report.name,
        )


def _in_order(fields: dict[str, Field]) -> WindowSpec:
    """Rows of one moment fall side by side if they are equal. One sort serves every check."""
    return Window.partitionBy("claim_id", "usable").orderBy(
        "date", *moment(fields), F.col("accident_date").isNull(), "cells", "file", "block", "index"
    )


def with_neighbours(frame: DataFrame, fields: dict[str, Field], thorough: bool) -> DataFrame:
    """What the checks need of each claim's other rows. Spark drops whatever none of them reads."""
    # Hashing passes over a null, so each one's place is marked.
    parts = [(one.text if one.kind == "covariate" else one.value) for one in fields.values()]
    cells = F.xxhash64(*(column for part in parts for column in (part, part.isNull())))
    order = _in_order(fields)
    before = order.rowsBetween(Window.unboundedPreceding, -1)
    same = [F.lag(part).over(order).eqNullSafe(part) for part in (F.col("date"), *moment(fields))]
    columns = {
        "same_moment": reduce(lambda one, other: one & other, same),
        "same_cells": F.lag("cells").over(order) == F.col("cells"),
        "is_last": F.lead("date").over(order).isNull(),
    }
    carried = ["accident_date", *(key for key in fields if key.startswith("segment_"))]
    if thorough:
        paid = [key for key in fields if key.startswith("paid_")]
        carried += paid
        by_moment = Window.partitionBy("claim_id", "usable").orderBy("date", *moment(fields))
        columns["paid_so_far"] = F.sum(_total(paid)).over(by_moment)
    columns |= {f"{key}_before": F.last(key, ignorenulls=True).over(before) for key in carried}
    return frame.withColumn("cells", cells).withColumns(columns)


def history_checks(fields: dict[str, Field], claims: ClaimsInput) -> Iterator[Check]:
    claim, accident = F.col("claim_id"), fields["accident_date"]
    repeated = F.col("same_moment") & F.col("same_cells")
    if claims.paid_is == "incremental" or claims.same_day == "add":
        says = 'claim "{}" has two identical rows. Both count, as two equal payments can happen'
        yield Check("duplicates", "warning", repeated, says, claim)
    else:
        says = 'claim "{}" has two identical rows, which count once'
        yield Check("duplicates", "warning", repeated, says, claim)
    if claims.paid_is == "cumulative" and claims.same_day == "refuse":
        yield Check(
            "same_day",
            "error",
            F.col("same_moment") & ~F.col("same_cells"),
            "{} that disagree",
            F.concat(F.lit('claim "'), claim, F.lit('" has two rows dated '), F.col("date")),
            advice="Set claims.same_day to last to keep the one later in the file, or to add if "
            "each is part of the claim. Or give claims.columns.sequence.",
        )
    yield Check(
        "no_accident_date",
        "unreadable",
        accident.value.isNull() & F.col("accident_date_before").isNull(),
        'claim "{}" has no accident date',
        claim,
        accident.name,
    )
    for key, field in fields.items():
        if key == "accident_date" or key.startswith("segment_"):
            is_date = key == "accident_date"
            yield Check(
                "accident_corrected" if is_date else "segment_changed",
                "warning",
                field.value != F.col(f"{key}_before"),
                f'the {"accident date" if is_date else "segment"} of claim "{{}}" changes',
                claim,
                field.name,
                "The last one known at the valuation counts, so two claims must not share an id.",
            )


def thorough_checks(
    fields: dict[str, Field],
    claims: ClaimsInput,
    is_open: Column | None,
    last_snapshot: date | None,
) -> Iterator[Check]:
    """What real books do all the time. `check` reports it; a run does not."""
    claim = F.col("claim_id")
    paid = [key for key in fields if key.startswith("paid_")]
    cumulative = claims.paid_is == "cumulative"
    falls = [F.col(key) < (F.col(f"{key}_before") if cumulative else 0) - _DUST for key in paid]
    says = 'the paid amount of claim "{}" falls. This is kept as a recovery'
    yield Check("recoveries", "warning", reduce(or_, falls), says, claim)
    reserve = _total([key for key in fields if key.startswith("case_")])
    if "incurred" in fields:
        reserve = F.col("incurred") - (_total(paid) if cumulative else F.col("paid_so_far"))
    if is_open is not None and ("incurred" in fields or "case_0" in fields):
        says = 'claim "{}" is closed but has a case reserve'
        yield Check("closed_with_reserve", "warning", ~is_open & (reserve > _DUST), says, claim)
    if last_snapshot:
        says = 'claim "{}" is in no later snapshot. This row carries forward, case reserve and all'
        gone = F.col("is_last") & (F.col("date") < F.lit(last_snapshot))
        yield Check("vanished", "warning", gone, says, claim)


def _total(keys: Sequence[str]) -> Column:
    return reduce(add, (F.coalesce(key, F.lit(0.0)) for key in keys), F.lit(0.0))
