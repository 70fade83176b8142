"""How often perfect knowledge beats `ppci` on the books of ppci_network.py that have no trend.

    python -m benchmarks.ppci_oracle

The oracle knows each origin's final count of claims, and takes what a claim pays at each lag from
the whole run-off of a million other policies.
"""

from itertools import product

import pandas as pd

from benchmarks.ppci_network import BOOKS, SEEDS, SIZES, ppci_payments, squared_error
from claimwatch.synthetic.scenario import Scenario
from tests.neural.portfolios import Portfolio


def main() -> None:
    for name in ("stable", "monthly"):
        settings, months = BOOKS[name]
        totals = sum(
            Portfolio.of(Scenario(policies=200_000, seed=seed, **settings), months).outcomes.sum(1)
            for seed in range(100, 105)
        )
        per_claim, ratios = totals[1] / totals[0].sum(), []
        for policies, seed in product(SIZES[1:], SEEDS):
            book = Portfolio.of(Scenario(policies=policies, seed=seed, **settings), months)
            oracle = book.by_origin(book.outcomes[0]).sum(axis=1)[:, None] * per_claim
            ratios.append(squared_error(book, oracle) / squared_error(book, ppci_payments(book)))
        found = pd.Series(ratios)
        print(f"{name}: better in {(found < 1).mean():.0%}, median ratio {found.median():.2f}")


if __name__ == "__main__":
    main()
