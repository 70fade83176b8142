"""Aggregate triangles, as checked rows."""

from typing import Any

from pyspark.sql import SparkSession

from claimwatch.config.run import Config
from claimwatch.errors import ConfigError
from claimwatch.ingest.plain import day, load, number, text
from claimwatch.ingest.rows import TriangleRows


def read_triangles(spark: SparkSession, config: Config, data: Any = None) -> TriangleRows:
    if (triangles := config.triangles) is None:
        raise ConfigError("The config has no triangles section.")
    out = {
        key: day(name, config.calendar) if key in ("origin", "date") else number(name)
        for key, name in triangles.columns.model_dump(exclude_none=True).items()
    }
    out |= {f"segment_{i}": text(name) for i, name in enumerate(config.segments)}
    return TriangleRows(
        frame=load(spark, triangles, data).select([v.alias(key) for key, v in out.items()]),
        source=triangles.path or triangles.table or "the DataFrame",
        segments=tuple(config.segments),
        cumulative=triangles.paid_is == "cumulative",
    )
