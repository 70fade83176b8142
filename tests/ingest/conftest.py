import pytest

from claimwatch.ingest import files


@pytest.fixture
def file(tmp_path):
    return tmp_path / "claims.csv"


@pytest.fixture
def on_executors(monkeypatch):
    """Makes a file of a few dozen lines longer than the sample, so that Spark must read it."""
    monkeypatch.setattr(files, "SAMPLE_BYTES", 900)
