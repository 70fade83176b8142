"""For spark-submit. It takes the arguments of `claimwatch prepare`."""

import sys

from claimwatch.cli import main

if __name__ == "__main__":
    main(["prepare", *sys.argv[1:]])
