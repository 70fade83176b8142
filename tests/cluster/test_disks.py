"""A real disk that fills, and then is read-only. It is in memory, and only this test sees it."""

import shutil
import subprocess
import sys

import pytest

from tests.processes import run, spark_environment

ALONE = ["unshare", "--mount", "--map-root-user"]
SCRIPT = """
import os, subprocess
from claimwatch import open_run
from claimwatch.cli import exit_code

def generate(claims):
    out = os.path.abspath("disk/book")
    code = exit_code(["generate", "--claims", str(claims), "--out", out, "--overwrite"])
    kept = open_run("disk/book")
    whole = len(kept.table("ledger")) == kept.manifest["tables"]["ledger"]["rows"]
    print("Result:", code, kept.manifest["scenario"]["claims"], whole, os.listdir("disk"))

subprocess.run(["mount", "-t", "tmpfs", "-o", "size=200k", "tmpfs", "disk"], check=True)
generate(100)
generate(10_000)
# Over the first, which cannot be made read-only while a failed task still has a file open.
subprocess.run(["mount", "--bind", "-o", "ro", "disk", "disk"], check=True)
generate(200)
"""


def test_a_full_and_a_read_only_disk_get_a_plain_message_and_keep_the_earlier_run(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = [*ALONE, "mount", "-t", "tmpfs", "tmpfs", disk]
    if not shutil.which("unshare") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("this machine does not let a process mount a disk of its own")
    command = [*ALONE, sys.executable, "-u", "-c", SCRIPT]
    lines = run(command, tmp_path / "log", spark_environment(tmp_path)).splitlines()
    results = [line for line in lines if line.startswith("Result:")]
    assert results == [f"Result: {code} 100 True ['book']" for code in (0, 1, 1)], lines
    errors = [line.partition(". No earlier")[0] for line in lines if line.startswith("Error:")]
    causes = ["No space left on device", "Read-only file system"]
    assert errors == [f"Error: Cannot write the run to {disk}/book: {cause}" for cause in causes]
