"""Progress by stage. The command line shows these log records; a library user may too."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager

from claimwatch.runtime.redact import redact_record

log = logging.getLogger("claimwatch")
log.addFilter(redact_record)


@contextmanager
def stage(name: str) -> Iterator[None]:
    log.info("%s ...", name)
    started = time.perf_counter()
    yield
    log.debug("%s took %.1f s", name, time.perf_counter() - started)
