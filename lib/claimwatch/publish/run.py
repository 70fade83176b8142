"""A finished run, read from its folder."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from claimwatch.errors import InputError, suggestion
from claimwatch.runtime.redact import redact

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame, SparkSession

MANIFEST = "manifest.json"
# What MLflow is given that is not among the run's own files.
FOR_MLFLOW = ".mlflow"
FORMAT = "claimwatch-run"
# Raised only for a change that an older reader would misread. Additions do not raise it.
FORMAT_VERSION = 1

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Run:
    """What a command wrote: its folder, its manifest and its tables."""

    path: Path
    manifest: dict[str, Any] = field(repr=False)

    @property
    def location(self) -> str:
        """Where the run is kept, as `open_run` takes it."""
        return str(self.path)

    @property
    def tables(self) -> list[str]:
        return list(self.manifest["tables"])

    @property
    def warnings(self) -> list[str]:
        return list(self.manifest["warnings"])

    def table(self, name: str) -> "pd.DataFrame":
        """A whole table, in memory. For the claims of a large book, use `spark_table`."""
        import pandas as pd

        return pd.read_parquet(self.table_path(name))

    def spark_table(self, name: str, spark: "SparkSession | None" = None) -> "DataFrame":
        from claimwatch.runtime.spark import spark_session

        return spark_session(spark).read.parquet(spark_pattern(self.table_path(name)))

    def table_path(self, name: str) -> Path:
        """The table's Parquet file or folder, on this machine."""
        if name not in self.tables:
            raise InputError(f'{self.path} has no table "{name}". {suggestion(name, self.tables)}')
        return self.path / f"{name}.parquet"


def open_run(path: PathLike) -> Run:
    """The finished run in a folder."""
    if "://" in os.fspath(path):
        raise InputError(f"{redact(os.fspath(path))}: a run is opened from a local folder.")
    folder = Path(path).expanduser().absolute()
    if (manifest := read_manifest(folder)) is None:
        why = f"it has no claimwatch {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a finished run: {why}.")
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {manifest['format_version']}, and this claimwatch "
            f"reads up to {FORMAT_VERSION}. Upgrade claimwatch."
        )
    return Run(folder, manifest)


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """None unless the folder holds a manifest that claimwatch wrote."""
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        return None
    return manifest if isinstance(manifest.get("format_version"), int) else None


def spark_pattern(path: Path) -> str:
    """A local path as Spark reads it: on this disk whatever the default store, and not a glob."""
    return "file://" + "".join(f"\\{c}" if c in "\\[]{}*?" else c for c in str(path))
