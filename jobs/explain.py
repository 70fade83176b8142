"""For spark-submit. It takes the arguments of `claimwatch explain`."""

import sys

from claimwatch.cli import main

if __name__ == "__main__":
    main(["explain", *sys.argv[1:]])
