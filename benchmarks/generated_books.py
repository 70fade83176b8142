"""`blend` on generated books of mixed scenarios, against each book's whole future.

    python -m benchmarks.generated_books [FIRST_SEED [BOOKS [RUN_FOLDER]]]

The books are the segments of one run, which models each apart and spares Spark's overhead.
"""

import sys
import tempfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import claimwatch
from claimwatch.methods.registry import default_members
from claimwatch.synthetic.ledger import ledger_table
from claimwatch.synthetic.scenario import Scenario, ledger_config


def mixed_scenario(seed: int) -> Scenario:
    """Each of the three trends is present in half of the books."""
    random = np.random.default_rng(seed)
    present = random.random(3) < 0.5
    return Scenario(
        seed=seed,
        claims=int(np.exp(random.uniform(np.log(2_000), np.log(15_000)))),
        years=int(random.integers(5, 10)),
        inflation=present[0] * random.uniform(0.02, 0.1),
        mix_shift=present[1] * random.uniform(-0.15, 0.3),
        speed_change=present[2] * random.uniform(-0.3, 0.6),
    )


def stacked_books(seeds: range) -> tuple[pa.Table, pd.Series]:
    """The rows up to the valuation, and what each book pays after it."""
    known, truth = [], {}
    for seed in seeds:
        scenario = mixed_scenario(seed)
        ledger = ledger_table(scenario)
        ids = pc.binary_join_element_wise(str(seed), ledger["claim_id"], "-")
        ledger = ledger.set_column(0, "claim_id", ids)
        ledger = ledger.append_column("book", pa.repeat(str(seed), len(ledger)))
        later = ledger.filter(pc.field("date") > scenario.valuation)
        truth[str(seed)] = sum(
            pc.sum(later[name]).as_py() for name in ("paid_damage", "paid_injury")
        )
        known.append(ledger.filter(pc.field("date") <= scenario.valuation))
    return pa.concat_tables(known), pd.Series(truth)


def table(first_seed: int = 5_000, books: int = 40, out: str | None = None) -> str:
    ledger, truth = stacked_books(range(first_seed, first_seed + books))
    members = default_members(has_claims=True, has_incurred=True)
    # No book may borrow from another.
    members["pooled"] = {"within": ["book"]}
    config = ledger_config(Scenario()) | {
        "segments": ["book"],
        "methods": {"blend": {"members": members}},
        "mlflow": {"enabled": False},
    }
    with tempfile.TemporaryDirectory() as folder:
        config["claims"]["path"] = f"{folder}/ledger.parquet"
        pq.write_table(ledger, config["claims"]["path"], row_group_size=100_000)
        run = claimwatch.reserve(config, out=out or f"{folder}/run", overwrite=True)
        reserves = run.table("blend_members").groupby(["book", "member"])["reserve"].sum().unstack()
        reserves["blend"] = run.table("reserves").groupby("book")["reserve"].sum()
        ranges = run.table("distribution").query("scope == 'segment'")
    quantiles = ranges.pivot_table("quantile", "book", "level")
    errors = reserves.div(truth, axis=0) - 1
    lines = ["| Method | Mean absolute error | Mean error |", "|---|---|---|"]
    lines += [f"| `{m}` | {e.abs().mean():.1%} | {e.mean():+.1%} |" for m, e in errors.items()]
    below, above = (truth < quantiles[0.05]).sum(), (truth > quantiles[0.95]).sum()
    held = (
        f"The blend's 90% range held the outcome in {books - below - above} of {books} books "
        f"({below} below it, {above} above)."
    )
    return "\n".join([*lines, "", held])


if __name__ == "__main__":
    print(table(*map(int, sys.argv[1:3]), *sys.argv[3:]))
