"""For spark-submit. It takes the arguments of `claimwatch compare`."""

import sys

from claimwatch.cli import main

if __name__ == "__main__":
    main(["compare", *sys.argv[1:]])
