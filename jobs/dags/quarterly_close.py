"""A quarterly close: check, prepare, reserve and backtest, then compare with the last close.

| Variable | Holds |
|---|---|
| `claimwatch_config` | The config. `{valuation}` in its path stands for the quarter's last day |
| `claimwatch_closes` | A mounted folder. Each step writes `VALUATION/STEP` in it |
| `claimwatch_jobs` | The folder of entry points |
| `claimwatch_spark_conf` | The file of Spark settings |

The connection `spark_default` names the cluster.
"""

from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.providers.standard.operators.python import ShortCircuitOperator
from airflow.sdk import DAG, CronDataIntervalTimetable

VALUATION = "{{ quarter_end_before(data_interval_end) }}"
LAST_VALUATION = "{{ quarter_end_before(quarter_end_before(data_interval_end)) }}"
CONFIG = (
    "{{ var.value.claimwatch_config"
    " | replace('{valuation}', quarter_end_before(data_interval_end)) }}"
)


def quarter_end_before(day: date) -> date:
    if not isinstance(day, date):
        raise ValueError("This run has no data interval to value at. Give it a logical date.")
    return date(day.year, day.month - (day.month - 1) % 3, 1) - timedelta(days=1)


def folder(step: str, valuation: str = VALUATION) -> str:
    return f"{{{{ var.value.claimwatch_closes }}}}/{valuation}/{step}"


def is_finished(run: str) -> bool:
    return Path(run, "manifest.json").is_file()


def submit(step: str, *arguments: str) -> SparkSubmitOperator:
    """A retry or a rerun swaps in its run only once that is whole."""
    return SparkSubmitOperator(
        task_id=step,
        name=f"claimwatch {step} {VALUATION}",
        application=f"{{{{ var.value.claimwatch_jobs }}}}/{step}.py",
        application_args=[*arguments, "--out", folder(step), "--overwrite"],
        properties_file="{{ var.value.claimwatch_spark_conf }}",
    )


with DAG(
    "claimwatch_quarterly_close",
    doc_md=__doc__,
    # On the fifth day of the next quarter, so that the extract has time to arrive.
    schedule=CronDataIntervalTimetable("0 6 5 1,4,7,10 *", timezone="UTC"),
    start_date=datetime(2000, 1, 1, tzinfo=UTC),
    catchup=False,
    # Each close reads the one before it.
    max_active_runs=1,
    default_args={"retries": 2},
    user_defined_macros={"quarter_end_before": quarter_end_before},
    tags=["claimwatch"],
):
    from_extract = (CONFIG, "--set", f"valuation={VALUATION}")
    # It reads no extract, so both steps that start from it see the same rows.
    prepared = f"{folder('prepare')}/config.yaml"
    last_reserve = folder("reserve", LAST_VALUATION)

    check = submit("check", *from_extract)
    prepare = submit("prepare", *from_extract)
    reserve = submit("reserve", prepared)
    backtest = submit("backtest", prepared)
    has_last_close = ShortCircuitOperator(
        task_id="has_last_close", python_callable=is_finished, op_args=[last_reserve]
    )
    compare = submit("compare", last_reserve, folder("reserve"))

    check >> prepare >> [reserve, backtest]
    reserve >> has_last_close >> compare
