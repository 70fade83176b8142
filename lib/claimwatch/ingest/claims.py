"""A ledger or stacked loss runs, as checked rows."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from datetime import date
from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from claimwatch.config import limits
from claimwatch.config.inputs import ClaimsInput
from claimwatch.config.run import Config
from claimwatch.errors import ConfigError
from claimwatch.ingest import claim_checks
from claimwatch.ingest.ages import age_checks, first_month_of_period, with_dates_for_ages
from claimwatch.ingest.attributes import can_be_attribute, joined, read_attributes
from claimwatch.ingest.cell_checks import amount_checks, with_blanks_as_zero
from claimwatch.ingest.claim_fields import by_type, claim_fields, is_total
from claimwatch.ingest.covariates import Kinds, segment_findings
from claimwatch.ingest.fields import Field
from claimwatch.ingest.findings import Check
from claimwatch.ingest.review import Review, accepted, common_fields, review, unreadable
from claimwatch.ingest.rows import ClaimRows, Layout
from claimwatch.ingest.status import open_column
from claimwatch.ingest.table import Reading, Table, on_data, read_table


def read_claims(spark: SparkSession, config: Config, data: Any = None) -> ClaimRows:
    """Every row, whatever its date. Anything that must stop a run is raised, all at once.

    `data` stands in for the config's path or table: a Spark or pandas DataFrame, or a mapping
    with one under "claims" and one under "attributes".
    """
    return accepted(inspect_claims(spark, config, data, thorough=False))


def inspect_claims(
    spark: SparkSession, config: Config, data: Any = None, *, thorough: bool = True
) -> ClaimRows:
    """The rows that can be read. What is wrong with them is in `findings`, and is not raised."""
    if (claims := config.claims) is None:
        raise ConfigError("The config has no claims section.")
    given = data if isinstance(data, Mapping) else {"claims": data}
    fields = {field.key: field for field in claim_fields(claims, config.segments)}
    asked = [
        replace(field, may_be_absent=bool(claims.attributes) and can_be_attribute(field))
        for field in fields.values()
    ]
    reading = Reading(claims, "claims", asked, config.calendar, is_total, cluster_by="claim_id")
    with ExitStack() as held:
        table = held.enter_context(read_table(spark, reading, given.get("claims")))
        frame, checks, others = with_blanks_as_zero(table.frame, table.fields, claims), [], []
        if lacking := [field for key, field in fields.items() if key not in table.fields]:
            assert claims.attributes is not None
            second = read_attributes(
                spark, claims.attributes, table, lacking, config.calendar, given.get("attributes")
            )
            others.append(held.enter_context(second))
            frame = joined(frame, others[0], lacking)
            says = f'claim "{{}}" has no row in {others[0].table.name}'
            absent = F.col("has_attributes").isNull()
            checks.append(Check("attributes_missing", "warning", absent, says, F.col("claim_id")))
        elif claims.attributes:
            message = f"{table.name} has every column, so claims.attributes is not read."
            table.survey.extract.warn("attributes_not_read", message)
        return _checked(config, claims, fields, table, others, frame, checks, thorough)


def _checked(
    config: Config,
    claims: ClaimsInput,
    fields: dict[str, Field],
    table: Table,
    others: list[Review],
    frame: DataFrame,
    own: list[Check],
    thorough: bool,
) -> ClaimRows:
    calendar, tables = config.calendar, [table, *(other.table for other in others)]
    if claims.age_unit:
        first = first_month_of_period(F.col("accident_date"), calendar)
        frame = with_dates_for_ages(frame, first, calendar.months, claims, calendar)
        own += age_checks(fields["date"], claims, "claims")
    own += amount_checks(table.fields, table.survey, claims, "claims", _blank_means(claims))
    # Dates that may be the other way round cannot be compared.
    if not any(fields[key].kind == "date" for one in tables for key in one.unsettled):
        own += claim_checks.date_checks(fields, calendar)
    checks = [*table.checks, *on_data(own)]
    frame = frame.withColumn("usable", F.col("is_data") & ~unreadable(checks))
    usable = frame.where(F.col("usable") & F.col("date").isNotNull())
    covariates = [field for key, field in fields.items() if key.startswith("covariate_")]
    seen = {key: one.seen(key) for one in tables for key in one.fields}
    kinds = Kinds(
        covariates, seen, table.survey.rows, F.col("date"), config.valuation_date, table.name
    )
    groups = _by_status(usable, "status" in fields, list(kinds.aggregates()))
    typed, first_words, findings = kinds.decide(usable, groups)
    is_open = None
    if status := fields.get("status"):
        counts = {group["status"]: group["rows"] for group in groups}
        where = f'{table.name}, column "{status.name}"'
        is_open, about_status = open_column(counts, claims.open_when, where)
        findings += about_status
    segments = [field for key, field in fields.items() if key.startswith("segment_")]
    findings += segment_findings(usable, segments, table.name)

    across = list(claim_checks.history_checks(fields, claims))
    if thorough:
        across += claim_checks.thorough_checks(
            fields, claims, is_open, _last_snapshot(usable, claims)
        )
    frame = claim_checks.with_neighbours(
        frame.withColumn("usable", F.col("usable") & F.col("date").isNotNull()), fields, thorough
    )
    paid = [key for key in fields if key.startswith("paid_")]
    found = review(table, frame, [*checks, *on_data(across, "usable")], paid)
    columns = _columns(fields, is_open)
    for index, (field, covariate) in enumerate(zip(covariates, typed, strict=True)):
        readings = [field.value, field.text]
        columns[field.key] = readings.pop(0 if covariate.kind == "number" else 1)
        if index in first_words:
            columns[f"other_{field.key}"] = readings[0]
    rows = found.frame.select([column.alias(name) for name, column in columns.items()])
    cumulative = claims.paid_is == "cumulative"
    return ClaimRows(
        frame=_added_up(rows) if cumulative and claims.same_day == "add" else rows,
        segments=tuple(config.segments),
        cumulative=cumulative,
        layout=Layout(
            payment_types=tuple(by_type(claims.columns.paid, "paid")),
            reserve_types=tuple(
                by_type(claims.columns.case_reserve or claims.columns.incurred, "case_reserve")
            ),
            has_status=is_open is not None,
            flags=tuple(claims.flags),
            covariates=typed,
        ),
        first_words=first_words,
        **common_fields([found, *others], findings),
    )


def _blank_means(claims: ClaimsInput) -> dict[str, str]:
    stands = "the claim's earlier balance stands"
    paid = stands if claims.paid_is == "cumulative" else "the row holds no payment"
    return {"paid": paid, "case": stands, "incurred": stands}


def _by_status(rows: DataFrame, has_status: bool, aggregates: list[Column]) -> list[Any]:
    """One job for both the statuses and the covariates, and none if neither needs it."""
    if not has_status and not aggregates:
        return []
    groups = rows.groupBy(*["status"] * has_status).agg(F.count("*").alias("rows"), *aggregates)
    return groups.limit(limits.STATUSES + 1).collect()


def _last_snapshot(rows: DataFrame, claims: ClaimsInput) -> date | None:
    """Rows dated by event leave a quiet claim out, so only from snapshots can one vanish."""
    if claims.paid_is != "cumulative" or claims.snapshots is False:
        return None
    days = [row[0] for row in rows.select("date").distinct().collect()]
    one_a_month = len({(day.year, day.month) for day in days}) == len(days)
    return max(days, default=None) if claims.snapshots or one_a_month else None


def _columns(fields: dict[str, Field], is_open: Column | None) -> dict[str, Column]:
    order = [*claim_checks.moment(fields), *map(F.col, ("file", "block", "index"))]
    columns = {
        "claim_id": F.col("claim_id"),
        "date": F.col("date"),
        "order": F.struct(*order),
        "accident_date": F.col("accident_date"),
        "report_date": F.lit(None).cast("date"),
    }
    columns |= {key: one.value for key, one in fields.items() if key not in ("status", "sequence")}
    return columns if is_open is None else columns | {"open": is_open}


def _added_up(rows: DataFrame) -> DataFrame:
    """A claim's rows of one day as one: amounts add, and it is open if any part is."""

    def combined(name: str) -> Column:
        if name.startswith(("paid_", "case_", "incurred")):
            return F.sum(name)
        if name.startswith(("open", "flag_", "order")):
            return F.max(name)
        return F.max_by(name, F.when(F.col(name).isNotNull(), F.col("order")))

    names = [name for name in rows.columns if name not in ("claim_id", "date")]
    return rows.groupBy("claim_id", "date").agg(*(combined(name).alias(name) for name in names))
