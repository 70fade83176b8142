"""`claimwatch reserve` with `cart` at 50 paths on a large generated book: its time and its error.

python -m benchmarks.cart_scale [CLAIMS [BACKTESTS ...]]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import claimwatch


def command(*arguments: object) -> float:
    started = time.perf_counter()
    subprocess.run([Path(sys.executable).with_name("claimwatch"), *map(str, arguments)], check=True)
    return time.perf_counter() - started


def main(claims: int = 1_200_000, *backtests: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command("generate", "--claims", claims, "--out", f"{folder}/book")
        truth = claimwatch.open_run(f"{folder}/book").table("truth")["outstanding"].sum()
        for count in backtests or (0, 3):
            out = f"{folder}/run{count}"
            methods = f"methods={{cart: {{paths: 50, backtests: {count}}}}}"
            settings = ["--set", methods, "--set", "mlflow.enabled=false"]
            seconds = command("reserve", f"{folder}/book/config.yaml", "--out", out, *settings)
            error = claimwatch.open_run(out).table("reserves")["reserve"].sum() / truth - 1
            print(f"{claims:,} claims, backtests {count}: {seconds:.0f} s, error {error:+.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
