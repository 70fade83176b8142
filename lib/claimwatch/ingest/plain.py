"""A large typed input whose cells need no interpreting, parsed without leaving Spark.

The rules are still the `Parser`'s. A column with few values has each read on the driver. Any other
must hold plain ids, dates or numbers throughout, or the whole input goes to the `Parser`.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import reduce
from operator import and_, or_
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_schema

from claimwatch.ingest.dates import YEARS
from claimwatch.ingest.fields import Field
from claimwatch.ingest.marks import Mark, Shape
from claimwatch.ingest.records import Part
from claimwatch.ingest.values import Parser

# Of all the columns that are read value by value, and of one whose values are read differently.
_MOST_VALUES, _MOST_LOOKED_UP = 5_000, 50
_PLAIN_ID = r"\A(?!\d[eE.])[0-9A-Za-z][0-9A-Za-z_/:#.-]*\z"
_TOTAL_WORDS = ("tota", "sum", "gesamt")
_ODD = "odd"


@dataclass(frozen=True)
class Plain:
    """`columns` make the `Parser`'s schema from `cells`, which is a third as wide to store."""

    cells: DataFrame
    columns: list[Column]


def plain_reading(part: Part, parser: Parser) -> Plain | None:
    if not isinstance(rows := part.rows, DataFrame) or part.file_numbers is None:
        return None
    types = {column.name: column.dataType for column in rows.schema}
    typed = {one.key: _typed(one, types[one.key]) for one in parser.fields}
    listed = [key for key, reading in typed.items() if reading is None]
    if not all(isinstance(types[key], T.StringType | T.IntegralType) for key in listed):
        return None
    rows = rows.withColumns({key: F.col(key).cast("string") for key in listed})
    by_path = isinstance(types["file"], T.StringType)
    odd = [reading[1] for reading in typed.values() if reading]
    odd.append(reduce(and_, (one.value.isNull() for one in parser.fields)))
    if "first" in types:
        odd += [F.lower("first").contains(word) for word in _TOTAL_WORDS]
    if (values := _values(rows, listed + ["file"] * by_path, reduce(or_, odd))) is None:
        return None
    found = {"shape": F.lit(int(Shape.DATA)), "record": F.lit(None), "legacy": F.lit(False)}
    found["date_seconds"] = F.lit(0.0)
    for one in parser.fields:
        reading = typed[one.key]
        own = reading[0] if reading else _looked_up(one, values[one.key], parser)
        if own is None:
            return None
        found |= zip([*one.columns, "date_seconds"], own, strict=False)
    schema = from_arrow_schema(parser.schema)
    columns = [found.get(c.name, F.col(c.name)).cast(c.dataType).alias(c.name) for c in schema]
    if by_path:
        paths = pa.array(values["file"], pa.string())
        files = pa.table({"path": paths, "file": part.file_numbers(paths)})
        numbers = F.broadcast(rows.sparkSession.createDataFrame(files))
        rows = rows.withColumnRenamed("file", "path").join(numbers, "path", "left")
    return Plain(rows.drop("first", "path"), columns)


def _typed(field: Field, dtype: T.DataType) -> tuple[list[Column], Column] | None:
    """The field's columns, and which of its cells they would misread."""
    cell, whole = field.value, isinstance(dtype, T.IntegralType)

    def marks(mark: Mark) -> Column:
        return F.when(cell.isNull(), int(Mark.BLANK)).otherwise(int(mark))

    if field.kind == "id" and isinstance(dtype, T.StringType):
        return [cell, marks(Mark.NONE)], ~cell.rlike(_PLAIN_ID)
    if not field.has_text and whole:
        return [cell, *[marks(Mark.NONE)] * field.has_marks], F.lit(False)
    if field.kind == "date" and isinstance(dtype, T.DateType):
        usual = cell.between(date(YEARS.start, 1, 1), date(YEARS.stop - 1, 12, 31))
        return [cell, marks(Mark.YEAR_FIRST), F.lit(None)], ~usual
    if field.kind == "sequence" and whole:
        return [cell, marks(Mark.NONE), F.lit(None)], F.lit(False)
    if field.kind == "covariate" and (whole or isinstance(dtype, T.DoubleType)):
        digits = F.when(cell == F.rint(cell), cell.try_cast("long").cast("string"))
        text = cell if whole else F.coalesce(digits, cell.cast("string"))
        return [cell, marks(Mark.NUMBER), text], ~(F.abs(cell.cast("double")) < float("inf"))
    if field.kind == "amount" and (whole or isinstance(dtype, T.DoubleType | T.DecimalType)):
        return [cell, marks(Mark.NUMBER), F.lit(None)], ~(F.abs(cell.cast("double")) < float("inf"))
    return None


def _values(rows: DataFrame, keys: list[str], odd: Column) -> dict[str, list[str]] | None:
    """Each column's distinct values. None if there are too many, or if any row is odd."""
    kinds = rows.select(F.when(odd, _ODD).alias(_ODD), *keys).distinct()
    pairs = [F.struct(F.lit(key).alias("key"), F.col(key).alias("cell")) for key in kinds.columns]
    distinct = kinds.select(F.inline(F.array(*pairs))).dropna().distinct()
    found = distinct.limit(_MOST_VALUES + 1).collect()
    values = defaultdict(list)
    for key, cell in found:
        values[key].append(cell)
    return None if _ODD in values or len(found) > _MOST_VALUES else values


def _looked_up(field: Field, values: list[str], parser: Parser) -> list[Column] | None:
    columns = []
    for read in parser.columns(field, pa.array([*values, None], pa.string())):
        *results, blank = read.to_pylist()
        if (column := _mapped(field.value, values, results)) is None:
            return None
        columns.append(F.when(field.value.isNull(), F.lit(blank)).otherwise(column))
    return columns


def _mapped(cell: Column, values: list[str], results: list[Any]) -> Column | None:
    if len(set(results)) <= 1:
        return F.lit(results[0] if results else None)
    if results == values:
        return cell
    if len(values) > _MOST_LOOKED_UP:
        return None
    pairs = zip(values, results, strict=True)
    return F.coalesce(*(F.when(cell == value, F.lit(result)) for value, result in pairs))
