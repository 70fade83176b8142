"""The run in MLflow. Nothing that goes wrong here may cost the user the tables."""

import logging
import math
import os
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from threading import Thread
from typing import TYPE_CHECKING, Any, Self, TypeVar

from claimwatch.config.run import Config
from claimwatch.publish.destination import Destination
from claimwatch.publish.files import plain_values
from claimwatch.publish.names import slug
from claimwatch.publish.run import FOR_MLFLOW
from claimwatch.runtime.progress import log, stage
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


@dataclass(frozen=True)
class Record:
    """What a pipeline tells MLflow. The config and the small tables are added for it."""

    # The run's name, after the command's: its valuation, say.
    name: str = ""
    # Nested mappings become dotted keys, and stand over the config's.
    parameters: Mapping[str, Any] = field(default_factory=dict)
    # Each is a number, or numbers by step. Put users' words in a key through `names.slugs`.
    metrics: Mapping[str, float | Mapping[int, float]] = field(default_factory=dict)
    children: Sequence["Record"] = ()


class Tracker:
    """Leaves the MLflow run open until the folder is in place, and then closes it to match."""

    def __init__(self, config: Config, destination: Destination) -> None:
        self.config, self.destination = config, destination
        self.run_id: str | None = None
        self.warnings: list[str] = []
        self._client: MlflowClient | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if self._client and self.run_id:
            status = "FAILED" if error or self.warnings else "FINISHED"
            with self._forgiving():
                client, run_id = self._client, self.run_id
                _within(CONNECT_SECONDS, lambda: client.set_terminated(run_id, status))

    def record(self, record: Record, folder: Path, artifacts: Sequence[Path]) -> None:
        if not self.config.mlflow.enabled:
            return
        with stage("Logging to MLflow"), self._forgiving():
            client, experiment = _connect(self.config.name)
            command = self.destination.command
            tags = {"claimwatch.command": command, "claimwatch.folder": str(self.destination.path)}
            name = f"{command} {record.name}".strip()
            self._client = client
            self.run_id = client.create_run(experiment, tags=tags, run_name=name).info.run_id
            settings = self.config.model_dump(mode="json", exclude={"mlflow"})
            whole = replace(record, parameters={**settings, **record.parameters})
            _fill(client, experiment, self.run_id, whole)
            for path in artifacts:
                under = None if path.parent in (folder, folder / FOR_MLFLOW) else path.parent.name
                client.log_artifact(self.run_id, str(path), under)

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        added = {key: value for key, value in _ENVIRONMENT.items() if key not in os.environ}
        os.environ.update(added)
        try:
            yield
        except Exception as error:
            cause = redact(" ".join(str(error).split()))[:300] or type(error).__name__
            self.warnings.append(
                f"MLflow logging failed, and the run folder is written without it: {cause} "
                "(check MLFLOW_TRACKING_URI, or set mlflow.enabled: false)."
            )
            log.warning("%s", self.warnings[-1])
        finally:
            for key in added:
                os.environ.pop(key, None)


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


def _fill(client: "MlflowClient", experiment: str, run_id: str, record: Record) -> None:
    from mlflow.entities import Metric, Param

    now = int(1000 * time.time())
    metrics = [
        Metric(key, float(value), now, int(step))
        for key, given in record.metrics.items()
        for step, value in (given if isinstance(given, Mapping) else {0: given}).items()
        if math.isfinite(value)
    ]
    flat = dict(_flattened(plain_values(record.parameters)))
    parameters = [Param(key, value) for key, value in flat.items()]
    client.log_batch(run_id, metrics, parameters, synchronous=True)
    for child in record.children:
        tags = {"mlflow.parentRunId": run_id}
        child_id = client.create_run(experiment, tags=tags, run_name=child.name).info.run_id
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
