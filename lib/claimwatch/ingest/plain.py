"""Clean files and DataFrames, with ISO dates and plain numbers."""

from typing import Any

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from claimwatch.config.calendar import Calendar
from claimwatch.config.inputs import Source


def load(spark: SparkSession, source: Source, data: Any) -> DataFrame:
    if data is not None:
        return data if isinstance(data, DataFrame) else spark.createDataFrame(data)
    if source.table:
        return spark.table(source.table)
    if ".csv" in str(source.path):
        return spark.read.csv(str(source.path), header=True, escape='"')
    return spark.read.parquet(str(source.path))


def text(name: str) -> Column:
    return F.trim(F.col("`" + name.replace("`", "``") + "`").cast("string"))


def number(name: str) -> Column:
    return text(name).cast("double")


def day(name: str, calendar: Calendar) -> Column:
    year_end = F.last_day(F.make_date(text(name).cast("int"), F.lit(calendar.year_end), F.lit(1)))
    return F.when(F.length(text(name)) == 4, year_end).otherwise(text(name).cast("date"))
