"""How a kernel is compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile once to the disk cache. With reference counts off, a kernel cannot allocate."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        kernel = numba.njit(cache=True, **options)(function)
        # For code in a zip, numba does not try its folder until it has compiled.
        Path(kernel.stats.cache_path).mkdir(parents=True, exist_ok=True)
        return cast(Function, kernel)
    except (RuntimeError, OSError):  # Nowhere to keep a cache, as on a read-only executor.
        return cast(Function, numba.njit(**options)(function))
