"""The DAG under `airflow dags test`. `make test-airflow` installs Airflow and runs this."""

import os
import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import yaml

import claimwatch
from tests.processes import CHECKOUT, SPARK_HOME, run, spark_environment

AIRFLOW = Path(os.environ.get("CLAIMWATCH_AIRFLOW", CHECKOUT / ".venv/airflow/bin/airflow"))
STEPS = ["check", "prepare", "reserve", "backtest"]
SPARK_SETTINGS = "spark.ui.enabled false\nspark.sql.shuffle.partitions 2\nspark.log.level WARN\n"


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    home = tmp_path_factory.mktemp("airflow")
    run([AIRFLOW, "db", "migrate"], home / "migrate.log", environment(home))
    return home / "airflow.db"


@pytest.fixture
def home(database, tmp_path):
    with closing(sqlite3.connect(database)) as new:
        new.execute("vacuum into ?", [str(tmp_path / "airflow.db")])
    (tmp_path / "spark.conf").write_text(SPARK_SETTINGS)
    return tmp_path


def environment(home):
    return spark_environment(home) | {
        "PATH": f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}",
        "AIRFLOW_HOME": str(home),
        "AIRFLOW__CORE__DAGS_FOLDER": str(CHECKOUT / "jobs" / "dags"),
        "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
        "AIRFLOW__CORE__DEFAULT_TASK_RETRY_DELAY": "0",
        "AIRFLOW_CONN_SPARK_DEFAULT": '{"conn_type": "spark", "host": "local[2]"}',
        "AIRFLOW_VAR_CLAIMWATCH_CONFIG": f"{home}/{{valuation}}.yaml",
        "AIRFLOW_VAR_CLAIMWATCH_CLOSES": str(home / "closes"),
        "AIRFLOW_VAR_CLAIMWATCH_JOBS": str(CHECKOUT / "jobs"),
        "AIRFLOW_VAR_CLAIMWATCH_SPARK_CONF": str(home / "spark.conf"),
    }


def close(home, day, spark_submit, exit_code=0):
    """Each task's state and tries. The shell text `spark_submit` stands in for that command."""
    script = home / "bin" / "spark-submit"
    script.parent.mkdir()
    script.write_text(f"#!/bin/sh\ncd {shlex.quote(str(home))}\n{spark_submit}\n")
    script.chmod(0o700)
    command = [AIRFLOW, "dags", "test", "claimwatch_quarterly_close", day]
    run(command, home / "close.log", environment(home), exit_code=exit_code)
    with closing(sqlite3.connect(home / "airflow.db")) as tasks:
        rows = tasks.execute("select task_id, state, try_number from task_instance")
        return {task: (state, tries) for task, state, tries in rows}


def test_a_close_is_retried_replaces_its_earlier_run_and_is_compared_with_the_last(home, spark):
    book = claimwatch.generate(600, years=4, out=home / "book", spark=spark)
    settings = yaml.safe_load((book.path / "config.yaml").read_text())
    settings["claims"]["path"] = "book/ledger.parquet"
    settings |= {"grain": "quarter", "methods": ["chain_ladder"], "mlflow": {"enabled": False}}
    settings |= {"backtest": {"valuations": ["2023-12-31"]}}
    config, closes = home / "2024-06-30.yaml", home / "closes"
    config.write_text(yaml.safe_dump(settings))
    last = claimwatch.reserve(
        config, out=closes / "2024-03-31" / "reserve", overrides=["valuation=2024-03-31"]
    )
    # As if this close had been run before, and wrongly.
    shutil.copytree(last.path, closes / "2024-06-30" / "reserve")

    fails_once = "test -e failed || { touch failed; exit 1; }"
    real = shlex.quote(str(SPARK_HOME / "bin" / "spark-submit"))
    tasks = close(home, "2024-07-06", f'{fails_once}\nexec {real} "$@"')

    later = [*STEPS[1:], "has_last_close", "compare"]
    assert tasks == {"check": ("success", 2), **dict.fromkeys(later, ("success", 1))}
    runs = {path.name: claimwatch.open_run(path) for path in (closes / "2024-06-30").iterdir()}
    assert sorted(runs) == sorted([*STEPS, "compare"])
    assert runs["reserve"].manifest["valuation"] == "2024-06-30"
    assert runs["backtest"].manifest["scored_until"] == "2024-06-30"
    ledger = book.table("ledger")
    paid = ledger.filter(like="paid_").sum(axis=1)
    known = ledger["date"].astype(str) <= "2024-06-30"
    assert runs["reserve"].table("reserves")["paid"].sum() == pytest.approx(paid[known].sum())
    bridge = runs["compare"].table("bridge")
    assert bridge["opening"].sum() == pytest.approx(last.table("reserves")["reserve"].sum())
    closing_reserve = runs["reserve"].table("reserves")["reserve"].sum()
    assert bridge["closing"].sum() == pytest.approx(closing_reserve)


def test_the_first_close_is_valued_at_the_last_quarter_end_and_skips_the_comparison(home):
    tasks = close(home, "2025-02-20", 'echo "$@" >> submitted')
    assert [tasks[step][0] for step in (*STEPS, "compare")] == [*["success"] * 4, "skipped"]
    submitted = (home / "submitted").read_text()
    assert f"check.py {home}/2024-12-31.yaml --set valuation=2024-12-31 " in submitted


def test_nothing_is_reserved_from_an_extract_that_fails_its_check(home):
    tasks = close(home, "2025-01-06", "exit 2", exit_code=1)
    assert tasks.pop("check") == ("failed", 3)
    assert {state for state, _ in tasks.values()} == {"upstream_failed"}
