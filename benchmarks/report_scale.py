"""The time, memory and size of the documents for a large book.

    python benchmarks/report_scale.py RUN 1200000

RUN is a finished `reserve` run with a watch list. Its claims are repeated, under new ids, until
there are that many. The documents of the copy are then written in a process of their own.
"""

import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow.compute as pc
import pyarrow.parquet as pq

from claimwatch import open_run


def enlarge(source: Path, copy: Path, claims: int) -> int:
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("claims.parquet", "watch.parquet"))
    known = open_run(source).manifest["claims_known"]
    times = -(-claims // known)
    for name in ("claims.parquet", "watch.parquet"):
        rows = pq.read_table(source / name)
        (copy / name).mkdir()
        for part in range(times):
            ids = pc.binary_join_element_wise(rows["claim_id"], str(part), "-")
            renamed = rows.set_column(rows.column_names.index("claim_id"), "claim_id", ids)
            pq.write_table(renamed, copy / name / f"{part}.parquet")
    return times * known


def measure(folder: Path) -> None:
    from claimwatch.publish.documents import write_documents

    run, started = open_run(folder), time.process_time()
    warnings = run.warnings
    write_documents(run)
    assert run.warnings == warnings, run.warnings[-1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{time.process_time() - started:.1f} s of CPU, {peak:,.0f} MB at the peak")
    for name in ("report.html", "reserves.xlsx"):
        print(f"{name}: {(folder / name).stat().st_size / 1000:,.0f} KB")


if __name__ == "__main__":
    if len(sys.argv) == 2:
        measure(Path(sys.argv[1]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(scratch) / "run"
            print(f"{enlarge(Path(sys.argv[1]), copy, int(sys.argv[2])):,} claims", flush=True)
            subprocess.run([sys.executable, __file__, copy], check=True)
