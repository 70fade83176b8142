"""Mack and 1,000 bootstraps on the 200 Schedule P triangles, against the chainladder package.

    python -m benchmarks.triangle_speed

Both sides compute in this process, on one thread, from triangles already in memory. Then the
whole `reserve` command is timed.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import chainladder
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.shared import SHARED
from claimwatch.models.triangle.bootstrap import bootstrap
from claimwatch.models.triangle.data import Triangles
from claimwatch.models.triangle.factors import Selection
from claimwatch.models.triangle.fallback import project_or_fall_back
from claimwatch.models.triangle.horizons import Outlook
from claimwatch.models.triangle.mack import chain_ladder

PATHS = 1_000
TARGET = 3.0
KEYS = ["lob", "group_code"]
PAID = "cumulative_paid_loss"


def ours(segments: list[Triangles]) -> int:
    """How many triangles got a bootstrap distribution."""
    models = [
        partial(chain_ladder, selection=Selection()),
        partial(bootstrap, selection=Selection(), paths=PATHS, process="gamma"),
    ]
    simulated = 0
    for seed, triangles in enumerate(segments):
        outlook = Outlook(np.random.default_rng(seed))
        for model in models:
            projection = project_or_fall_back(triangles, outlook, model, Selection())
        simulated += "negative_draws" in projection.parameters
    return simulated


def theirs(together: chainladder.Triangle, apart: list[chainladder.Triangle]) -> int:
    """Mack takes all the triangles at once. Its bootstrap draws for one at a time."""
    _ = chainladder.MackChainladder().fit(together).total_mack_std_err_
    simulated = 0
    for triangle in apart:
        try:
            sampler = chainladder.BootstrapODPSample(n_sims=PATHS, random_state=0)
            reserves = chainladder.Chainladder().fit(sampler.fit_transform(triangle)).ibnr_
        except (ValueError, np.linalg.LinAlgError):
            continue
        simulated += bool(np.isfinite(np.nansum(reserves.values)))
    return simulated


def whole_command(config: Path) -> None:
    methods = f"methods={{chain_ladder: {{}}, bootstrap: {{paths: {PATHS}}}}}"
    command = [sys.executable, "-m", "claimwatch", "reserve", str(config), "--set", methods]
    with tempfile.TemporaryDirectory() as folder:
        store = {"MLFLOW_TRACKING_URI": f"sqlite:///{folder}/mlflow.db"}
        subprocess.run(command, cwd=folder, env=os.environ | store, check=True, capture_output=True)


def timed(name: str, work: partial[int] | partial[None]) -> float:
    started = time.perf_counter()
    simulated = work()
    seconds = time.perf_counter() - started
    print(f"{name}: {seconds:.1f} s" + (f", {simulated} triangles simulated" if simulated else ""))
    return seconds


def main() -> int:
    cells = pd.read_csv(SHARED / "data" / "schedule_p.csv.gz").query("development_year <= 1997")
    cells["lag"] = cells["development_year"] - cells["accident_year"]
    segments = [
        Triangles(own.pivot(index="accident_year", columns="lag", values=PAID).to_numpy(float), 9)
        for _, own in cells.groupby(KEYS)
    ]
    together = chainladder.Triangle(
        cells, "accident_year", "development_year", PAID, index=KEYS, cumulative=True
    )
    apart = [together.iloc[index] for index in range(len(segments))]
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        own = timed("claimwatch", partial(ours, segments))
        peer = timed(f"chainladder {chainladder.__version__}", partial(theirs, together, apart))
    print(f"{peer / own:.1f} times as fast; the target is {TARGET:g}")
    config = SHARED / "runs" / "schedule_p.yaml"
    timed("claimwatch reserve, from start to MLflow", partial(whole_command, config))
    return int(peer / own < TARGET)


if __name__ == "__main__":
    sys.exit(main())
