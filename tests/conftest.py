import os
from pathlib import Path

import pytest

from claimwatch.runtime.spark import spark_session


@pytest.fixture(scope="session")
def spark():
    return spark_session(small=True)


@pytest.fixture(scope="session", autouse=True)
def mlflow_store(tmp_path_factory):
    """Keeps tests out of the developer's own MLflow store."""
    uri = f"sqlite:///{tmp_path_factory.mktemp('mlflow')}/mlflow.db"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", uri)
        patch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        yield uri


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and example configs, which is kept outside the repository."""
    folder = Path(os.environ.get("CLAIMWATCH_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip(f"no public data in {folder}; set CLAIMWATCH_SHARED")
    return folder.resolve()
