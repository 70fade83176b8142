"""`adaptive` against `model_free` over ten splits. It needs no Spark.

python -m benchmarks.intervals_adaptive [belgian_motor] [soybean] [simulation]
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.intervals_data import LEVEL, book
from claimwatch import AdaptiveConformal, ModelFreeBound

TARGETS = {"belgian_motor": 0.96, "soybean": 0.75, "simulation": 0.58}
SPLITS, LEAST_DECILE = 10, 0.92


def one_split(name, seed):
    # The command's own shares: 70% to train, 15% to calibrate and 15% held out.
    past, new = book(name, seed).split(seed, 0.15)
    settings = {"level": LEVEL, "calibration_share": 15 / 85, "random_state": seed}
    adaptive = past.fit(AdaptiveConformal(**settings))
    given_claim = new.figures(past.fit(AdaptiveConformal(given_claim=True, **settings)))
    plain = new.figures(past.fit(ModelFreeBound(level=LEVEL)))
    risk = adaptive.predict(new.covariates, exposure=new.exposure)
    return new.figures(adaptive).assign(
        split=seed,
        decile=np.argsort(np.argsort(risk)) * 10 // len(risk),
        plain_score=plain["score"],
        plain_covered=plain["covered"],
        plain_width=plain["width"],
        given_claim=given_claim["covered"],
    )


def report(name):
    rows = pd.concat(one_split(name, seed) for seed in range(SPLITS))
    splits, claimants = rows.groupby("split").mean(), rows[rows["claimed"]]
    ratios = splits["score"] / splits["plain_score"]
    deciles = rows.groupby("decile")[["covered", "plain_covered"]].mean().min()
    given_claim = claimants.groupby("split")["given_claim"].mean()
    print(
        f"{name}: score {ratios.mean():.4f} +- {ratios.sem():.4f} of model_free's "
        f"(target {TARGETS[name]}; pooled {rows['score'].sum() / rows['plain_score'].sum():.4f})\n"
        f"  coverage {splits['covered'].mean():.2%} +- {splits['covered'].sem():.2%}, "
        f"of claimants {claimants['covered'].mean():.1%}, "
        f"given a claim {given_claim.mean():.2%} +- {given_claim.sem():.2%}\n"
        f"  lowest decile {deciles['covered']:.1%} (model_free {deciles['plain_covered']:.1%}), "
        f"width {rows['width'].mean():,.0f} (model_free {rows['plain_width'].mean():,.0f})",
        flush=True,
    )
    return ratios.mean() <= TARGETS[name] and deciles["covered"] >= LEAST_DECILE


if __name__ == "__main__":
    met = [report(name) for name in sys.argv[1:] or TARGETS]
    sys.exit(not all(met))
