"""Every table of docs/accuracy.md.

python -m benchmarks.claim_accuracy
"""

from benchmarks import boosted_bias, generated_books, public_backtests

if __name__ == "__main__":
    print(public_backtests.table(), end="\n\n", flush=True)
    print(generated_books.table(), end="\n\n", flush=True)
    print(boosted_bias.table())
