"""Putting a finished folder in its place, so that a reader finds the old run or the new one."""

import ctypes
import errno
import os
import shutil
from pathlib import Path

from claimwatch.publish.destination import Destination
from claimwatch.publish.leftovers import OLD, REPLACED
from claimwatch.publish.run import MANIFEST, read_manifest
from claimwatch.runtime.progress import log

_AT_WORKING_FOLDER = -100
# RENAME_EXCHANGE on Linux, and RENAME_SWAP on macOS.
_EXCHANGE = 2
_UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP}


def put_in_place(staged: Path, destination: Destination) -> None:
    _flush(staged)
    try:
        # This takes the place of nothing, or of an empty folder, and never of anything else.
        staged.rename(destination.path)
    except OSError:
        if not destination.holds_a_run():
            raise
        _replace(staged, destination.path)


def _replace(staged: Path, target: Path) -> None:
    # Under this name, the old run is out of reach of the clean-up after a failure.
    old = staged.rename(staged.with_suffix(REPLACED))
    try:
        if not _exchange(old, target):
            _exchange_in_steps(old, target, spare=staged.with_suffix(OLD))
    except OSError:
        old.rename(staged)
        raise
    try:
        _retire(old, target)
    except OSError as error:
        log.warning("The run that was replaced is still in %s: %s.", old, error.strerror)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step. False where the system or the disk cannot."""
    libc = ctypes.CDLL(None, use_errno=True)
    one, other = os.fsencode(first), os.fsencode(second)
    if hasattr(libc, "renameat2"):
        failed = libc.renameat2(_AT_WORKING_FOLDER, one, _AT_WORKING_FOLDER, other, _EXCHANGE)
    elif hasattr(libc, "renamex_np"):
        failed = libc.renamex_np(one, other, _EXCHANGE)
    else:
        return False
    if failed and (code := ctypes.get_errno()) not in _UNSUPPORTED:
        raise OSError(code, os.strerror(code))
    return not failed


def _exchange_in_steps(new: Path, target: Path, spare: Path) -> None:
    target.rename(spare)
    try:
        new.rename(target)
    except BaseException:
        spare.rename(target)
        raise
    spare.rename(new)


def _retire(old: Path, target: Path) -> None:
    """Delete what claimwatch wrote. What the user kept beside it moves to the new run."""
    ours = {MANIFEST, *(read_manifest(old) or {}).get("files", [])}
    for entry in list(old.iterdir()):
        if entry.name not in ours:
            if (target / entry.name).exists():
                raise FileExistsError(errno.EEXIST, f"the new run has its own {entry.name}")
            entry.rename(target / entry.name)
            log.warning("Kept %s, which was in the old run's folder.", target / entry.name)
    shutil.rmtree(old)


def _flush(folder: Path) -> None:
    """After a power cut, a manifest must not stand beside tables that never reached the disk."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                os.fsync(file.fileno())
