"""Whole commands, each in a new process with a 4 GB driver heap, and how long they took."""

import os
import re
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import claimwatch


@dataclass(frozen=True)
class Timed:
    seconds: float
    # The first time that each stage ran.
    stages: dict[str, float]


@dataclass(frozen=True)
class Commands:
    folder: Path

    def bare(self, *arguments: object) -> Timed:
        return self._timed(Path(__file__).with_name("bare.py"), *arguments)

    def generate(self, name: str, claims: int) -> Path:
        self._timed("-m", "claimwatch", "generate", "--claims", claims, "--out", name)
        return self.folder / name

    def reserve(self, name: str, config: Path, *settings: str) -> Timed:
        changes = [word for setting in settings for word in ("--set", setting)]
        return self._timed("-m", "claimwatch", "reserve", config, "--out", name, *changes)

    def error(self, name: str, book: Path) -> float:
        reserve = claimwatch.open_run(self.folder / name).table("reserves")["reserve"].sum()
        return reserve / claimwatch.open_run(book).table("truth")["outstanding"].sum() - 1

    def _timed(self, *arguments: object) -> Timed:
        environment = os.environ | {
            "CLAIMWATCH_DEBUG": "1",
            "MLFLOW_TRACKING_URI": f"sqlite:///{self.folder}/mlflow.db",
            "PYSPARK_SUBMIT_ARGS": "--driver-memory 4g pyspark-shell",
        }
        command, started = [sys.executable, *map(str, arguments)], time.perf_counter()
        done = subprocess.run(
            command, cwd=self.folder, env=environment, capture_output=True, text=True
        )
        seconds = time.perf_counter() - started
        if done.returncode:
            sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
        stages = re.findall(r"\] (.+) took ([\d.]+) s", done.stderr)
        return Timed(seconds, {name: float(took) for name, took in reversed(stages)})
