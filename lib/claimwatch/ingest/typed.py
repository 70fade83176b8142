"""Sources whose columns have types: Parquet, catalog tables, and Spark or pandas DataFrames."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial, reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, DataFrameReader, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_type

from claimwatch.errors import InputError
from claimwatch.ingest.files import File, file_column, file_numbers, os_errors
from claimwatch.ingest.headers import Wanted
from claimwatch.ingest.marks import TOTAL_LABEL, Shape
from claimwatch.ingest.records import Extract, Part
from claimwatch.ingest.workbook import cell_text

_NANOS_AS_LONG = "spark.sql.legacy.parquet.nanosAsLong"
# No date is written as a number this large, but every nanosecond timestamp after 1970-01-12 is.
_NANOSECONDS = 10**15
_PLACE = ("file", "block", "index")
_PANDAS_ROWS = 100_000


def add_frame(
    extract: Extract,
    frame: DataFrame,
    wanted: Wanted,
    *,
    zone: str,
    stored_zones: Mapping[str, str] = {},
    files: Sequence[File] = (),
) -> None:
    """Instants become dates in their column's stored zone, else in `zone`."""
    header, types = frame.columns, [column.dataType for column in frame.schema]
    where = files[0].shown if files else extract.name
    positions = wanted.positions(header, where)
    kinds = {field.key: field.kind for field in wanted.fields}
    place = [F.lit(0), F.spark_partition_id(), F.monotonically_increasing_id()]
    if files:
        place = [file_column(files), F.lit(0), F.col("_metadata.row_index") + 1]
    # By position, so that no name of the user's is ever parsed.
    renamed = frame.select("*", *place).toDF(*(f"c{at}" for at in range(len(header))), *_PLACE)
    cells = {"first": F.col("c0")} if isinstance(types[0], T.StringType) else {}
    for key, at in positions.items():
        cell, name = F.col(f"c{at}"), header[at]
        if isinstance(types[at], T.ArrayType | T.MapType | T.StructType):
            raise InputError(f'{where}: column "{name}" holds lists or records, not plain values.')
        if isinstance(types[at], T.TimestampType):
            cell = _on_the_clock(F.unix_micros(cell), stored_zones.get(name, zone))
            if name not in stored_zones:
                extract.zones[key] = zone
        elif isinstance(types[at], T.LongType) and kinds.get(key) == "date":
            micros = F.call_function("div", cell, F.lit(1000))
            moment = _on_the_clock(micros, stored_zones.get(name, "UTC")).cast("string")
            cell = F.when(F.abs(cell) > _NANOSECONDS, moment).otherwise(cell.cast("string"))
        elif not isinstance(types[at], T.NumericType | T.DateType | T.TimestampNTZType):
            cell = cell.cast("string")
        cells[key] = cell
    rows = renamed.select(*_PLACE, *(cell.alias(key) for key, cell in cells.items()))
    shaped, numbers = partial(_shaped, wanted, files), partial(file_numbers, files=files)
    extract.parts.append(Part(rows, header, positions, shaped, numbers))


def _shaped(
    wanted: Wanted, files: Sequence[File], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """A frame that was read from a spreadsheet still has its blank rows and its totals."""
    for batch in batches:
        rows = len(batch)
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        shape = pa.repeat(int(Shape.DATA), rows)
        if (first := columns.pop("first", None)) is not None:
            label = pc.match_substring_regex(pc.utf8_trim_whitespace(first), TOTAL_LABEL)
            shape = pc.if_else(label.fill_null(False), int(Shape.TOTAL), shape)
        if any(field.kind == "date" for field in wanted.fields):
            blanks = (pc.is_null(cells) for key, cells in columns.items() if key not in _PLACE)
            shape = pc.if_else(reduce(pc.and_, blanks), int(Shape.BLANK), shape)
        own = {"shape": shape, "record": pa.nulls(rows), "legacy": pa.repeat(False, rows)}
        yield pa.record_batch(columns | own | {"file": file_numbers(columns["file"], files)})


def _on_the_clock(micros: Column, zone: str) -> Column:
    """An instant with no time zone, whatever the session's time zone."""
    local = F.unix_micros(F.from_utc_timestamp(F.timestamp_micros(micros), zone))
    epoch = F.lit("1970-01-01").cast("timestamp_ntz")
    return F.timestamp_add("MICROSECOND", local, epoch)


def add_pandas(extract: Extract, data: pd.DataFrame, wanted: Wanted) -> None:
    """Times stay as the frame shows them."""
    if any(name is not None and name not in data.columns for name in data.index.names):
        data = data.reset_index(allow_duplicates=True)
    header = [cell_text(name) or "" for name in data.columns]
    positions = wanted.positions(header, extract.name)
    zeros = pa.repeat(0, len(data))
    columns = {"file": zeros, "block": zeros, "index": pa.array(np.arange(len(data)))}
    if data.dtypes.iloc[0].kind == "O":
        columns["first"] = _from_pandas(data.iloc[:, 0], numeric=False)
    numeric = wanted.numeric(positions)
    columns |= {key: _from_pandas(data.iloc[:, at], at in numeric) for key, at in positions.items()}
    batches = pa.table(columns).to_batches(_PANDAS_ROWS)
    extract.parts.append(Part(batches, header, positions, partial(_shaped, wanted, ())))


def _from_pandas(column: pd.Series, numeric: bool) -> pa.Array:
    if column.dtype.kind in "iuf":
        return pa.array(column, from_pandas=True)
    if isinstance(column.dtype, pd.DatetimeTZDtype) or column.dtype == "datetime64[ns]":
        return pa.array(column.dt.tz_localize(None), from_pandas=True)
    return pa.array([cell_text(cell, numeric) for cell in column], pa.string())


def add_parquet(
    extract: Extract,
    spark: SparkSession,
    files: Sequence[File],
    wanted: Wanted,
    *,
    root: str,
    zone: str | None,
) -> None:
    """Files are read in groups of one schema, since Spark fills an absent column with nulls."""
    if any(one.local is None for one in files):
        frame = _remote_parquet(spark, root, files)
        given = dict.fromkeys(frame.columns, zone) if zone else {}
        add_frame(extract, frame, wanted, zone="UTC", stored_zones=given, files=files)
        return
    groups: dict[pa.Schema, list[File]] = defaultdict(list)
    for one in files:
        try:
            with os_errors(one):
                groups[pq.read_schema(one.local).remove_metadata()].append(one)
        except pa.ArrowException as error:
            raise InputError(f"{one.shown}: this Parquet file is damaged ({error}).") from None
    for schema, group in groups.items():
        types, zones = _spark_schema(schema, group[0], zone)
        reader = spark.read.schema(types)
        # With a base, folders such as year=2020 become columns.
        folders = [folder for folder in Path(group[0].name).parents if "=" in folder.name]
        if folders and root != group[0].name:
            reader = reader.option("basePath", f"file:{folders[-1].parent}")
        frame = reader.parquet(*(one.spark_path for one in group))
        add_frame(extract, frame, wanted, zone="UTC", stored_zones=zones, files=group)


def _spark_schema(
    schema: pa.Schema, file: File, zone: str | None
) -> tuple[T.StructType, dict[str, str]]:
    """Spark cannot infer a schema with nanoseconds in it, but reads them as long if told to."""
    stored = {column.path: column.physical_type for column in pq.ParquetFile(file.local).schema}
    columns, zones = [], {}
    for column in schema:
        dtype = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        spark_type: T.DataType
        if pa.types.is_timestamp(dtype):
            instant = dtype.tz is not None or stored[column.name] == "INT96"
            spark_type = T.TimestampType() if instant else T.TimestampNTZType()
            if dtype.unit == "ns" and stored[column.name] == "INT64":
                spark_type = T.LongType()
            if instant and (zone or dtype.tz not in (None, "UTC")):
                zones[column.name] = zone or dtype.tz
        elif pa.types.is_unsigned_integer(dtype):
            spark_type = T.DecimalType(20, 0) if dtype.bit_width == 64 else T.LongType()
        elif pa.types.is_null(dtype):
            spark_type = T.IntegerType()
        else:
            try:
                spark_type = from_arrow_type(dtype)
            except TypeError:
                spark_type = T.ArrayType(T.StringType())
        columns.append(T.StructField(column.name, spark_type))
    return T.StructType(columns), zones


def _remote_parquet(spark: SparkSession, path: str, files: Sequence[File]) -> DataFrame:
    def read(reader: DataFrameReader) -> DataFrame:
        # Read as a whole, its folders such as year=2020 become columns.
        partitioned = any("=" in file.name.rpartition("/")[0] for file in files)
        return reader.parquet(*([path] if partitioned else [file.spark_path for file in files]))

    try:
        schema = read(spark.read.option("mergeSchema", True)).schema
    except Exception as error:
        if "NANOS" not in str(error):
            raise
        before = spark.conf.get(_NANOS_AS_LONG)
        spark.conf.set(_NANOS_AS_LONG, True)
        try:
            schema = read(spark.read.option("mergeSchema", True)).schema
        finally:
            spark.conf.set(_NANOS_AS_LONG, str(before))
    return read(spark.read.schema(schema))
