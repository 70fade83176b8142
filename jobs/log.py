"""For spark-submit. It takes the arguments of `claimwatch log`."""

import sys

from claimwatch.cli import main

if __name__ == "__main__":
    main(["log", *sys.argv[1:]])
