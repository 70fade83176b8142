"""From a generated book to its written tables."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import claimwatch
from claimwatch.config.load import load_config
from claimwatch.methods.registry import chosen_methods
from claimwatch.synthetic.ledger import ledger_table
from claimwatch.synthetic.scenario import Scenario
from tests.publish.report.runs import report

OPTIONS = {"claims": 1_500, "years": 4, "seed": 3}
KEYS = ["method", "region", "origin"]


@pytest.fixture(scope="module")
def book(spark, tmp_path_factory):
    return claimwatch.generate(out=tmp_path_factory.mktemp("book"), **OPTIONS)


@pytest.fixture(scope="module")
def ledger(book):
    rows = book.table("ledger")
    return rows.assign(
        paid=rows["paid_damage"] + rows["paid_injury"],
        origin=[date(day.year, 1, 1) for day in rows["accident_date"]],
        known=rows["date"] <= date(2024, 12, 31),
    )


@pytest.fixture(scope="module")
def run(book, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reserve")
    overrides = [
        "segments=[region]",
        "claims.covariates=[cause]",
        "methods={chain_ladder: {tail: 1.05}, cart: {paths: 20, folds: 2, backtests: 0}}",
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        return claimwatch.reserve(book.path / "config.yaml", overrides=overrides)


def assert_equal_by_key(left, right):
    left, right = left.align(right, fill_value=0.0)
    assert left.abs().sum() > 0
    np.testing.assert_allclose(left, right, rtol=1e-9, atol=1e-4)


def test_spark_makes_the_same_book_as_the_arrays(book):
    written = book.table("ledger").sort_values(["claim_id", "date"], ignore_index=True)
    pd.testing.assert_frame_equal(written, ledger_table(Scenario(**OPTIONS)).to_pandas())


def test_the_truth_is_what_is_paid_after_the_configs_valuation(book, ledger):
    assert load_config(book.path / "config.yaml").valuation_date == date(2024, 12, 31)
    later = ledger[~ledger["known"]].groupby("origin")["paid"].sum()
    assert_equal_by_key(book.table("truth").set_index("origin")["outstanding"], later)


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("triangles", "region origin lag paid incurred reported closed"),
        ("reserves", "method region origin paid rbns ibnyr tail reserve ibnyr_tail"),
        ("cash_flows", "method region origin period_end amount"),
        ("claims", "method region claim_id origin paid case_reserve reserve tail lower upper"),
        ("claim_forecasts", "method region claim_id period_end amount"),
        ("watch", "method region claim_id origin event horizon probability at_valuation"),
        ("distribution", "method region scope origin mean std_error level quantile"),
        ("risk", "method region scope origin source std_error"),
    ],
)
def test_each_table_has_its_columns(run, name, columns):
    table = pd.read_parquet(run.path / f"{name}.parquet")
    assert list(table.columns) == columns.split()
    assert len(table) == run.manifest["tables"][name]["rows"] > 0
    assert (run.path / f"{name}.csv").exists() == ("claim_id" not in table)


def test_paid_and_known_claims_are_the_ledgers(run, ledger):
    known, claims = ledger[ledger["known"]], run.table("claims")
    paid = known.groupby(KEYS[1:])["paid"].sum()
    for _, table in [*run.table("reserves").groupby("method"), ("cart", claims)]:
        assert_equal_by_key(table.groupby(KEYS[1:])["paid"].sum(), paid)
    assert sorted(claims["claim_id"]) == sorted(known["claim_id"].unique())


def test_cash_flows_add_up_to_the_reserve_less_the_tail(run):
    reserves = run.table("reserves").set_index(KEYS)
    flows = run.table("cash_flows").groupby(KEYS)["amount"].sum()
    assert reserves["tail"].sum() > 0
    assert_equal_by_key(flows, reserves["reserve"] - reserves["tail"])


def test_claim_reserves_add_up_to_origin_reserves(run):
    origins = run.table("reserves").query("method == 'cart'").set_index(KEYS)
    claims = run.table("claims").groupby(KEYS)["reserve"].sum()
    assert_equal_by_key(origins["rbns"] + origins["ibnyr"] + origins["tail"], origins["reserve"])
    assert_equal_by_key(claims, origins["rbns"] + origins["tail"] - origins["ibnyr_tail"])


def test_the_watch_table_says_what_held_at_the_valuation(run, ledger):
    latest = ledger[ledger["known"]].sort_values("date").groupby("claim_id").last()
    held = run.table("watch").query("horizon == 1").set_index(["event", "claim_id"])["at_valuation"]
    for event, truth in {
        "closed": latest["status"] == "closed",
        "lawyer": latest["lawyer"],
    }.items():
        assert 0 < held[event].mean() < 1
        assert held[event].tolist() == truth[held[event].index].tolist()


def test_the_report_and_the_workbook_are_whole(run):
    page = report(run)
    assert "could not be drawn" not in page.words
    assert "reserves.xlsx" in run.manifest["files"]
    assert page.figures["case-reserves"] == f"{run.table('claims')['case_reserve'].sum():,.0f}"
    assert "north: Live claims at lag" in page.words


def test_the_manifest_and_models_say_what_was_run(run):
    config = run.manifest["config"]
    assert config["methods"]["chain_ladder"]["tail"] == 1.05
    assert [method.label for method in chosen_methods(load_config(config))] == [
        "chain_ladder",
        "cart",
    ]
    assert load_config(config).valuation_date == date(2024, 12, 31)
    model = json.loads((run.path / run.manifest["models"]["cart"]).read_text())
    assert [part["segment"]["region"] for part in model["segments"]] == [
        "centre",
        "islands",
        "north",
        "south",
    ]


def test_mlflow_has_the_totals_and_no_claims(run, mlflow_store):
    from mlflow import MlflowClient

    client, run_id = MlflowClient(mlflow_store), run.manifest["mlflow_run_id"]
    logged = client.get_run(run_id).data
    for method, total in run.table("reserves").groupby("method")["reserve"].sum().items():
        assert logged.metrics[f"{method}.reserve"] == pytest.approx(total)
    assert logged.params["methods.cart.paths"] == "20"
    assert {"reserves.csv", "report.html", "models"} <= {
        file.path for file in client.list_artifacts(run_id)
    }
    stored = client.download_artifacts(run_id, "")
    for file in Path(stored).rglob("*.*"):
        assert b"C00000" not in file.read_bytes(), file


@pytest.mark.parametrize("kind", ["pandas", "spark"])
def test_a_dataframe_stands_in_for_the_path(spark, tmp_path, kind):
    cells = pd.DataFrame({"o": [2020, 2020, 2021], "d": [2020, 2021, 2021], "p": [100, 150, 100]})
    columns = {"origin": "o", "date": "d", "paid": "p"}
    config = {
        "methods": ["chain_ladder"],
        "triangles": {"paid_is": "incremental", "columns": columns},
    }
    data = cells if kind == "pandas" else spark.createDataFrame(cells)
    run = claimwatch.reserve(config, data, out=tmp_path, overrides=["mlflow.enabled=false"])
    assert run.table("reserves")["reserve"].tolist() == pytest.approx([0, 150])
