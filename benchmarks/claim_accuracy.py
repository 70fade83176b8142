"""Every table of docs/accuracy.md.

python -m benchmarks.claim_accuracy [FOLDER_WITH_RUNS_AND_DATA]
"""

import sys
from pathlib import Path

from benchmarks import boosted_bias, generated_books, public_backtests

if __name__ == "__main__":
    print(public_backtests.table(*map(Path, sys.argv[1:])), end="\n\n", flush=True)
    print(generated_books.table(), end="\n\n", flush=True)
    print(boosted_bias.table())
