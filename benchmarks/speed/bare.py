"""The least that a Spark job can do, in a session with Spark's own settings.

python bare.py                 starts, and makes one UDF call
python bare.py LEDGER OUT      reads a generated ledger, and writes a row for each claim
"""

import os
import sys

import pandas as pd
from pyspark.sql import SparkSession
from pyspark.sql import functions as F


def main(ledger: str | None = None, out: str | None = None) -> None:
    os.environ |= {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    spark = SparkSession.builder.master("local[*]").config("spark.ui.enabled", False).getOrCreate()
    if ledger is None or out is None:

        @F.pandas_udf("long")
        def doubled(numbers: pd.Series) -> pd.Series:
            return 2 * numbers

        spark.range(10).select(doubled("id")).collect()
    else:
        rows = spark.read.parquet(ledger)
        sums = [F.sum(name).alias(name) for name in rows.columns if name.startswith("paid")]
        rows.groupBy("claim_id").agg(*sums, F.max("date").alias("date")).write.parquet(out)


if __name__ == "__main__":
    main(*sys.argv[1:])
