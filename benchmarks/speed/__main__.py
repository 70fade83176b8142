"""How fast `reserve` is, each time as a ratio to another that is measured in the same run.

    python -m benchmarks.speed [--claims N] [PART ...]

The parts are small, floor, rpart and scale. rpart needs Debian's r-base-core and r-cran-rpart.
All four take about an hour. Leave the machine otherwise idle.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import claimwatch
from benchmarks.shared import SHARED
from benchmarks.speed.baseline import run_baseline
from benchmarks.speed.commands import Commands, Timed
from claimwatch.runtime.machine import cores

PARTS = ("small", "floor", "rpart", "scale")
PATHS, SEGMENTS = 50, 200
DEFAULT = f"methods={{cart: {{paths: {PATHS}}}}}"
# As in the paper, which tries no earlier valuation.
ALONE = f"methods={{cart: {{paths: {PATHS}, backtests: 0}}}}"


def say(what: str, timed: Timed, against: Timed | None = None, note: str = "") -> None:
    ratio = f", {timed.seconds / against.seconds:.1f} times" if against else ""
    print(f"{what}: {timed.seconds:.1f} s{ratio} {note}", flush=True)
    if timed.stages:
        print("   ", "; ".join(f"{name} {took:g}" for name, took in timed.stages.items()))


def small(commands: Commands) -> None:
    say("A bare session and one UDF call", bare := commands.bare())
    config = SHARED / "runs" / "loss_runs.yaml"
    two = commands.reserve("two", config, "methods=[chain_ladder, cart]")
    say("Loss runs, chain_ladder and cart", two, bare, "(target: under 4)")
    blend = commands.reserve("blend", config, "methods=null")
    say("Loss runs, the default blend", blend, bare, "(target: under 10)")


def floor(commands: Commands, book: Path, runs: dict[str, Timed]) -> None:
    say("The floor", least := commands.bare(book / "ledger.parquet", "floor"))
    for name, timed in runs.items():
        print(f"{name}: {timed.seconds / least.seconds:.1f} times the floor (target: 5)")


def scale(commands: Commands, book: Path, claims: int, alone: Timed) -> None:
    config = book / "config.yaml"
    quarterly = commands.reserve("quarterly", config, ALONE, "grain=quarter")
    rows = _lag_rows(commands.folder / "quarterly") / _lag_rows(commands.folder / "alone")
    note = f"for {rows:.1f} times the lag rows, error {commands.error('quarterly', book):+.1%}"
    say("Quarterly", quarterly, alone, note)
    path = _with_segments(book / "ledger.parquet", commands.folder / "segmented.parquet")
    parted = commands.reserve("parted", config, ALONE, f"claims.path={path}", "segments=[branch]")
    note = f"for the same rows, error {commands.error('parted', book):+.1%}"
    say(f"{SEGMENTS} segments", parted, alone, note)
    large = commands.generate("large_book", 10 * claims)
    tenfold = commands.reserve("tenfold", large / "config.yaml", ALONE)
    note = f"(target: 11), error {commands.error('tenfold', large):+.1%}"
    say(f"{10 * claims:,} claims", tenfold, alone, note)


def rpart(commands: Commands, book: Path, runs: dict[str, Timed]) -> None:
    theirs = run_baseline(book, commands.folder / "alone", PATHS, commands.folder / "rpart")
    print(f"rpart on 1 core: {theirs}", flush=True)
    for name, timed in runs.items():
        whole = (theirs.fit_seconds + theirs.simulation_seconds) / timed.seconds
        fitting = theirs.fit_seconds / timed.stages["Fitting the trees"]
        print(f"{name}: {whole:.1f} times as fast (target: 15), fitting {fitting:.1f} (target: 30)")


def _lag_rows(run: Path) -> float:
    return claimwatch.open_run(run).table("triangles")["reported"].sum()


def _with_segments(ledger: Path, out: Path) -> Path:
    out.mkdir()
    for file in ledger.glob("*.parquet"):
        rows = pq.read_table(file)
        branch = pd.util.hash_array(rows["claim_id"].to_numpy()) % SEGMENTS
        pq.write_table(rows.append_column("branch", pa.array(branch, pa.int32())), out / file.name)
    return out


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--claims", type=int, default=1_200_000)
    arguments = parser.parse_args()
    parts, claims = set(arguments.parts or PARTS), arguments.claims
    if parts - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}.")
    if "rpart" in parts and not shutil.which("Rscript"):
        parser.error("rpart needs R: apt-get install r-base-core r-cran-rpart")
    print(f"claimwatch on {cores()} cores")
    with tempfile.TemporaryDirectory() as folder:
        commands = Commands(Path(folder))
        # The first run on a machine compiles the kernels, and the first in a folder sets up MLflow.
        commands.reserve("first", commands.generate("tiny", 500) / "config.yaml", ALONE)
        if "small" in parts:
            small(commands)
        if parts == {"small"}:
            return
        book, runs = commands.generate("book", claims), {}
        for name, methods in (("alone", ALONE), ("default", DEFAULT)):
            runs[name] = commands.reserve(name, book / "config.yaml", methods)
            say(f"{claims:,} claims, {name}", runs[name], note=f"{commands.error(name, book):+.1%}")
        if "floor" in parts:
            floor(commands, book, runs)
        if "rpart" in parts:
            rpart(commands, book, runs)
        if "scale" in parts:
            scale(commands, book, claims, runs["alone"])


if __name__ == "__main__":
    main()
