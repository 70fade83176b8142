"""The run in MLflow. Nothing that goes wrong here may cost the user the tables."""

import logging
import os
import shlex
import socket
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import closing, contextmanager
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Any, Self, TypeVar

from claimwatch.errors import OutputError
from claimwatch.publish.names import slug
from claimwatch.publish.record import Record as Record
from claimwatch.publish.run import FOR_MLFLOW, Run
from claimwatch.runtime.progress import stage
from claimwatch.runtime.redact import redact, redact_record

if TYPE_CHECKING:
    from mlflow import MlflowClient

Result = TypeVar("Result")
# Left to itself, MLflow retries a dead server or database for minutes.
CONNECT_SECONDS = 20.0
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    # Otherwise it prints the server's address, with any password in it.
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
_LONGEST_KEY, _LONGEST_VALUE = 250, 6_000


class Tracker:
    """Leaves the MLflow run open until the folder is in place, and then closes it to match."""

    def __init__(self, location: str) -> None:
        self.location = location
        self.run_id: str | None = None
        self.failure: str | None = None
        self._client: MlflowClient | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._client and self.run_id:
            status = "FAILED" if error or self.failure else "FINISHED"
            with self._forgiving():
                client, run_id = self._client, self.run_id
                _within(CONNECT_SECONDS, lambda: client.set_terminated(run_id, status))

    @property
    def warnings(self) -> list[str]:
        return [
            f"MLflow logging failed, and the run folder is written without it: {cause}. Check "
            f"MLFLOW_TRACKING_URI, and then run: claimwatch log {shlex.quote(self.location)}"
            for cause in filter(None, [self.failure])
        ]

    def send(self, record: Mapping[str, Any], folder: Path, *, unless_there: bool = False) -> None:
        with stage("Logging to MLflow"), self._forgiving():
            client, experiment = _connect(record["experiment"])
            whole = f"tags.`claimwatch.key` = '{record['key']}' and attributes.status = 'FINISHED'"
            if unless_there and (found := client.search_runs([experiment], whole)):
                self.run_id = found[0].info.run_id
                return
            tags = {
                "claimwatch.command": record["command"],
                "claimwatch.folder": self.location,
                "claimwatch.key": record["key"],
            }
            created = client.create_run(experiment, tags=tags, run_name=record["name"])
            self._client, self.run_id = client, created.info.run_id
            _fill(client, experiment, self.run_id, record)
            for name in record["artifacts"]:
                under = name.rpartition("/")[0].removeprefix(FOR_MLFLOW)
                client.log_artifact(self.run_id, str(folder / name), under or None)

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        added = {key: value for key, value in _ENVIRONMENT.items() if key not in os.environ}
        os.environ.update(added)
        try:
            yield
        except Exception as error:
            self.failure = self.failure or _cause(error)
        finally:
            for key in added:
                os.environ.pop(key, None)


def log_finished(record: Mapping[str, Any], run: Run) -> str:
    with Tracker(run.location) as tracker:
        tracker.send(record, run.path, unless_there=True)
    if tracker.failure or tracker.run_id is None:
        raise OutputError(f"MLflow logging failed: {tracker.failure}. Check MLFLOW_TRACKING_URI.")
    return tracker.run_id


def _cause(error: BaseException) -> str:
    """The system's own words, such as "Connection refused", else the start of MLflow's."""
    inner: BaseException | None = error
    while inner is not None:
        if isinstance(inner, ConnectionError | socket.gaierror) and inner.strerror:
            return f"the server cannot be reached ({inner.strerror})"
        inner = inner.__cause__ or inner.__context__
    return redact(" ".join(str(error).split()))[:300].rstrip(".") or type(error).__name__


def _connect(name: str) -> tuple["MlflowClient", str]:
    """A client, and the id of the experiment with this name."""
    import mlflow

    for handler in logging.getLogger("mlflow").handlers:
        handler.addFilter(redact_record)
    default = f"sqlite:///{Path('mlflow.db').absolute()}"
    chosen = mlflow.is_tracking_uri_set()  # type: ignore[no-untyped-call]
    uri = mlflow.get_tracking_uri() if chosen else default

    def connect() -> tuple["MlflowClient", str]:
        client = mlflow.MlflowClient(uri)
        if found := client.get_experiment_by_name(name):
            return client, found.experiment_id
        try:
            return client, client.create_experiment(name)
        except mlflow.MlflowException:
            # Another run may have made it first.
            if found := client.get_experiment_by_name(name):
                return client, found.experiment_id
            raise

    if not uri.startswith("sqlite:///"):
        return _within(CONNECT_SECONDS, connect)
    with _own_turn(Path(uri.removeprefix("sqlite:///").partition("?")[0])):
        return connect()


@contextmanager
def _own_turn(database: Path) -> Iterator[None]:
    """Two runs that set up one new SQLite store at the same time would leave it broken."""
    import fcntl

    database.parent.mkdir(parents=True, exist_ok=True)
    folder = os.open(database.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        # This fails at once on a file that MLflow would try again and again.
        with closing(sqlite3.connect(database)) as connection:
            connection.execute("PRAGMA schema_version")
        yield
    finally:
        os.close(folder)


def _within(seconds: float, call: Callable[[], Result]) -> Result:
    outcome: Future[Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    # A pool's thread would hold the process open until the call gave up.
    Thread(target=work, daemon=True).start()
    try:
        return outcome.result(seconds)
    except TimeoutError:
        raise TimeoutError(f"no answer in {seconds:.0f} seconds") from None


def _fill(client: "MlflowClient", experiment: str, run_id: str, record: Mapping[str, Any]) -> None:
    from mlflow.entities import Metric, Param

    now = int(1000 * time.time())
    metrics = [
        Metric(key, float(value), now, int(step))
        for key, given in record["metrics"].items()
        for step, value in (given if isinstance(given, Mapping) else {0: given}).items()
        if value is not None
    ]
    flat = dict(_flattened(record["parameters"]))
    parameters = [Param(key, value) for key, value in flat.items()]
    client.log_batch(run_id, metrics, parameters, synchronous=True)
    for child in record["children"]:
        tags = {"mlflow.parentRunId": run_id}
        child_id = client.create_run(experiment, tags=tags, run_name=child["name"]).info.run_id
        _fill(client, experiment, child_id, child)
        client.set_terminated(child_id)


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in settings.items():
        name = prefix + ".".join(map(slug, key.split(".")))
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{name}.")
        elif value is not None and value != []:
            text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
            yield name[:_LONGEST_KEY].rstrip("."), text[:_LONGEST_VALUE]
