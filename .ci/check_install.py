"""Check that a built wheel, and an install from a git URL, each run the demo outside the checkout.

Each goes into an empty environment. That then gets the packages that the installed metadata asks
for and no others, linked from this environment to save unpacking them again. So an undeclared
dependency or a file left out of the package fails here, as it would for a user.
"""

import ast
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata, util
from pathlib import Path

from packaging.requirements import Requirement

from claimwatch.runtime.extras import NEURAL

CHECKOUT = Path(__file__).resolve().parents[1]
FIND = """
import importlib.util, sys
absent = [name for name in sys.argv[1:] if not importlib.util.find_spec(name)]
sys.exit(f"Imported, but not installed: {absent}" if absent else 0)
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as pool:
        checks = [pool.submit(check, Path(scratch)) for check in (from_wheel, from_git)]
        for check in checks:
            print(check.result())


def from_wheel(scratch: Path) -> str:
    run(sys.executable, "-m", "build", "--outdir", scratch / "dist", CHECKOUT)
    (wheel,) = (scratch / "dist").glob("*.whl")
    install(scratch / "wheel", str(wheel))
    return f"A built wheel ran the demo.\n{demo(scratch / 'wheel')}"


def from_git(scratch: Path) -> str:
    """This is the last commit. It runs as on a machine with no Java."""
    folder = scratch / "git"
    install(folder, f"git+{CHECKOUT.as_uri()}")
    broken_java = folder / "bin" / "java"
    broken_java.write_text("#!/bin/sh\nexit 127\n")
    broken_java.chmod(0o700)
    printed = demo(folder, JAVA_HOME="", PATH=f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}")
    return f"An install from a git URL ran the demo, with no Java.\n{printed}"


def install(folder: Path, source: str) -> None:
    venv.create(folder, symlinks=True)
    pip = (sys.executable, "-m", "pip", "--python", folder / "bin" / "python")
    run(*pip, "install", "--no-deps", source)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    (installed,) = metadata.distributions(path=[str(packages)])
    for name in dependencies(installed, {"java"}):
        link(metadata.distribution(name), packages)
    run(*pip, "check")
    run(folder / "bin" / "python", "-I", "-c", FIND, *imported_by(packages / "claimwatch"))


def imported_by(package: Path) -> set[str]:
    """Every library that the code imports, but for the extra's. The demo reaches only some."""
    names: set[str] = set()
    for file in package.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names - set(NEURAL)


def dependencies(package: metadata.Distribution, extras: set[str]) -> set[str]:
    found: set[tuple[str, str]] = set()
    waiting = [(package, extra) for extra in {"", *extras}]
    while waiting:
        package, extra = waiting.pop()
        for needed in map(Requirement, package.requires or []):
            if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                dependency = metadata.distribution(needed.name)
                new = {(dependency.name, extra) for extra in {"", *needed.extras}} - found
                found |= new
                waiting += [(dependency, extra) for _, extra in new]
    return {name for name, _ in found}


def link(package: metadata.Distribution, packages: Path) -> None:
    files = [str(file) for file in package.files or [] if file.parts[0] != ".."]
    compiled = [util.cache_from_source(file) for file in files if file.endswith(".py")]
    for file in [*files, *compiled]:
        source, target = Path(str(package.locate_file(file))), packages / file
        if source.exists() and not target.exists():
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                target.hardlink_to(source)
            except OSError:
                shutil.copy2(source, target)


def demo(folder: Path, **settings: str) -> str:
    work = folder / "work"
    work.mkdir()
    leads_back = ("PYTHONPATH", "PYSPARK_", "SPARK_", "MLFLOW_")
    environment = {key: text for key, text in os.environ.items() if not key.startswith(leads_back)}
    command = (folder / "bin" / "claimwatch", "demo", "--claims", "2000", "--out", "run")
    printed = run(*command, cwd=work, environment=environment | settings)
    # A failure in MLflow is only a warning, so the exit code would not show it.
    if not json.loads((work / "run" / "manifest.json").read_text())["mlflow_run_id"]:
        sys.exit(f"The demo logged nothing to MLflow:\n{printed}")
    return printed


def run(
    *command: str | Path, cwd: Path | None = None, environment: dict[str, str] | None = None
) -> str:
    done = subprocess.run(
        command,
        cwd=cwd,
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}")
    return done.stdout


if __name__ == "__main__":
    main()
