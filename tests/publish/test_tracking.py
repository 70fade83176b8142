import shutil
import socket
from pathlib import Path

import pandas as pd
import pytest

from claimwatch import InputError
from claimwatch.config.load import load_config
from claimwatch.pipelines.log import log
from claimwatch.publish import tracking, writer
from claimwatch.publish.destination import choose_destination
from claimwatch.publish.tracking import Record
from claimwatch.publish.writer import RunWriter

RECORD = Record(
    name="2024",
    parameters={"methods": {"a b?": {"paths": 5}}, "from": "s3a://key:hunter2@bucket/x"},
    metrics={"reserve": 5.0, "unknown": float("nan"), "by_origin": {2023: 2.0, 2024: 3.0}},
    children=[Record("2023", metrics={"error": 0.1})],
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def client(mlflow_store):
    from mlflow import MlflowClient

    return MlflowClient(mlflow_store)


def write(**settings):
    config = load_config(settings)
    with RunWriter(choose_destination(config, "test", "run")) as run:
        run.add_table("reserves", pd.DataFrame({"reserve": [5.0]}))
        run.add_table("by_claim", pd.DataFrame({"claim_id": ["7"]}), track=False)
        run.add_model("cart", {"trees": 1}, {})
        return run.finish(config, RECORD)


def test_a_run_has_parameters_metrics_small_tables_models_and_children(client):
    run = write(name="whole", grain="half")
    run_id = run.manifest["mlflow_run_id"]
    logged = client.get_run(run_id)
    assert (logged.info.status, logged.info.run_name, run.warnings) == ("FINISHED", "test 2024", [])
    assert client.get_experiment(logged.info.experiment_id).name == "whole"
    expected = {"grain": "half", "methods.a-b.paths": "5", "from": "s3a://***@bucket/x"}
    assert logged.data.params.items() >= expected.items()
    assert logged.data.metrics == {"reserve": 5.0, "by_origin": 3.0}
    assert {m.step for m in client.get_metric_history(run_id, "by_origin")} == {2023, 2024}
    assert {file.path for file in client.list_artifacts(run_id)} == {"reserves.csv", "models"}
    (child,) = client.search_runs(
        [logged.info.experiment_id], f"tags.mlflow.parentRunId='{run_id}'"
    )
    assert (child.info.status, child.data.metrics) == ("FINISHED", {"error": 0.1})


def test_a_run_that_is_not_put_in_place_is_marked_failed(client, monkeypatch):
    monkeypatch.setattr(writer, "put_in_place", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write(name="failing")
    experiment = client.get_experiment_by_name("failing").experiment_id
    (logged,) = client.search_runs([experiment], "tags.claimwatch.command = 'test'")
    assert logged.info.status == "FAILED"


def test_when_switched_off_no_store_is_made(monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    assert write(mlflow={"enabled": False}).manifest["mlflow_run_id"] is None
    assert [path.name for path in Path().iterdir()] == ["run"]


def test_a_broken_default_store_costs_only_a_warning(monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    monkeypatch.setattr("mlflow.is_tracking_uri_set", lambda: False)
    Path("mlflow.db").write_text("not a database")
    run = write()
    assert "MLflow logging failed" in run.warnings[0]
    assert "not a database" in run.warnings[0]
    assert run.table("reserves")["reserve"].tolist() == [5.0]


@pytest.mark.parametrize("listens", [False, True], ids=["refuses", "never answers"])
def test_a_dead_server_costs_only_a_warning_without_its_password(listens, monkeypatch, caplog):
    monkeypatch.setattr(tracking, "CONNECT_SECONDS", 0.5)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listens:
            server.listen()
        port = server.getsockname()[1]
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:hunter2@127.0.0.1:{port}")
        run = write()
    assert run.manifest["mlflow_run_id"] is None
    assert "MLflow logging failed" in caplog.text
    assert "hunter2" not in caplog.text + Path("run/manifest.json").read_text()
    assert run.table("reserves")["reserve"].tolist() == [5.0]


def test_a_run_is_logged_later_as_it_would_have_been_and_only_once(client):
    at_once = client.get_run(write(name="later").manifest["mlflow_run_id"])
    shutil.rmtree("run")
    write(name="later", mlflow={"enabled": False}).path.rename("moved")
    later = client.get_run(log("moved"))
    assert later.info.run_id != at_once.info.run_id
    assert (later.info.status, later.info.run_name) == ("FINISHED", "test 2024")
    assert (later.data.params, later.data.metrics) == (at_once.data.params, at_once.data.metrics)
    files = {file.path for file in client.list_artifacts(later.info.run_id)}
    assert files == {"reserves.csv", "models"}
    assert log("moved") == later.info.run_id


@pytest.mark.parametrize("damage", ["missing", "leads outside"])
def test_a_damaged_run_is_not_logged(damage):
    table = write(mlflow={"enabled": False}).path / "reserves.csv"
    moved = table.rename(Path("elsewhere.csv").absolute())
    if damage == "leads outside":
        table.symlink_to(moved)
    with pytest.raises(InputError, match=r"damaged.*reserves\.csv"):
        log("run")
