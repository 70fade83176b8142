"""The documents that people read, made from a run's own tables."""

from pathlib import Path

from claimwatch.publish.run import Run


def write_documents(draft: Run) -> list[Path]:
    """Write them into the draft's folder, and return those that may go to MLflow."""
    return []
