"""The folder of public data and example configs, which is kept outside the repository."""

import os
from pathlib import Path

SHARED = Path(os.environ.get("CLAIMWATCH_SHARED", Path(__file__).parents[2] / "shared")).resolve()
