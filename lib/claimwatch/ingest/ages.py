"""Development ages, such as 12, 24 and 36, turned into the dates on which they end."""

from dataclasses import replace
from datetime import date
from math import gcd

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from claimwatch.config.calendar import Calendar
from claimwatch.config.inputs import PaidSource
from claimwatch.ingest.fields import Field
from claimwatch.ingest.findings import Check

_MONTHS = {"months": 1, "quarters": 3, "years": 12}


def month_number(day: Column, calendar: Calendar) -> Column:
    """As `Calendar.period` numbers months: 0 modulo 12 is the first month of a year."""
    rolls_over = (F.dayofmonth(day) > calendar.end_day).cast("int")
    return F.year(day) * 12 + F.month(day) + rolls_over - calendar.year_end - 1


def first_month_of_period(day: Column, calendar: Calendar) -> Column:
    month = month_number(day, calendar)
    return month - F.pmod(month, F.lit(calendar.months))


def origin_months(frame: DataFrame, calendar: Calendar) -> tuple[Column, int]:
    """Origins may be finer than the grain: each one's first month, and their length."""
    months = replace(calendar, grain="month")
    origins = frame.where("is_data").select("origin").dropna().distinct().collect()
    numbers = sorted({months.period(row[0]) for row in origins})
    span = gcd(12, *(number - numbers[0] for number in numbers))
    span = span if len(numbers) > 1 else calendar.months
    month = month_number(F.col("origin"), calendar)
    names_its_start = month_number(F.date_sub("origin", 1), calendar) != month
    return F.when(names_its_start, month).otherwise(month - span + 1), span


def with_dates_for_ages(
    frame: DataFrame, first_month: Column, span: int, source: PaidSource, calendar: Calendar
) -> DataFrame:
    """Replaces the age in `date`, which stays in `age`."""
    elapsed = F.col("date") * _MONTHS[source.age_unit or "months"]
    month = first_month - 1 + elapsed + (span if source.ages_from == "end" else 0)
    # January has every day that a month can end on, and later months are cut to their length.
    january = date(2000, 1, calendar.end_day)
    since = month - replace(calendar, grain="month").period(january)
    written = F.coalesce("date_text", F.col("date").cast("string"))
    day = F.add_months(F.lit(january), since.cast("int"))
    return frame.withColumns({"age": F.col("date"), "date": day, "date_text": written})


def age_checks(field: Field, source: PaidSource, section: str) -> list[Check]:
    if source.ages_from == "end":
        return []
    says = "age 0 is before anything can have been paid"
    advice = f"If 0 is the end of the origin period, set {section}.ages_from to end."
    return [Check("age_zero", "error", F.col("age") == 0, says, None, field.name, advice)]
