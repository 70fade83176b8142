"""The Spark session: the caller's if there is one, else a quiet local one."""

import os
import sys

from pyspark.sql import SparkSession


def spark_session(given: SparkSession | None = None) -> SparkSession:
    if session := given or SparkSession.getActiveSession():
        return session
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    session = (
        SparkSession.builder.master("local[*]")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.memory", "3g")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.sql.shuffle.partitions", str(os.cpu_count() or 2))
        .getOrCreate()
    )
    session.sparkContext.setLogLevel("ERROR")
    return session
