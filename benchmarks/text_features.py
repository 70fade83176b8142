"""Held-out error on the property fund's claims, with their descriptions and without.

python -m benchmarks.text_features
"""

import tempfile
from itertools import product

import numpy as np
import pandas as pd

import claimwatch
from benchmarks.shared import SHARED

SEEDS = range(3)


def one_split(folder: str, text: bool, seed: int) -> dict:
    path = SHARED / "data" / "property_descriptions.csv.gz"
    policies = {"path": path, "columns": {"amount": "Loss"}, "text": ["Description"] * text}
    config = {"policies": policies, "methods": ["adaptive"], "seed": seed}
    run = claimwatch.intervals(config | {"mlflow": {"enabled": False}}, out=folder, overwrite=True)
    rows = run.table("intervals")
    whole = run.table("coverage").query("population == 'all' and decile.isna()").iloc[0]
    return {
        "text": text,
        "mean_absolute_error": (rows["prediction"] - rows["outcome"]).abs().mean(),
        "rms_log_error": np.sqrt((np.log(rows["prediction"] / rows["outcome"]) ** 2).mean()),
        **whole[["coverage", "mean_width", "interval_score"]].astype(float),
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        splits = [one_split(f"{folder}/run", *case) for case in product((False, True), SEEDS)]
    print(pd.DataFrame(splits).groupby("text").mean().round(3).to_string())


if __name__ == "__main__":
    main()
