"""For spark-submit. It takes the arguments of `claimwatch generate`."""

import sys

from claimwatch.cli import main

if __name__ == "__main__":
    main(["generate", *sys.argv[1:]])
