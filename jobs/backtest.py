"""For spark-submit. It takes the arguments of `claimwatch backtest`."""

import sys

from claimwatch.cli import main

if __name__ == "__main__":
    main(["backtest", *sys.argv[1:]])
