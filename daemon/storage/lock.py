"""One daemon to a state directory."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from daemon.errors import MoxdError, reason

_log = logging.getLogger(__name__)


@contextmanager
def holding(folder: Path, create: bool = True) -> Iterator[None]:
    """The lock is on the directory itself, so it needs no write, and the kernel frees it however we die."""
    import fcntl  # not on every system that runs the offline tools

    try:
        if create:
            folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        if create:
            _log.error("cannot use the state directory %s: %s", folder, reason(error))
        yield
        return
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise MoxdError(f"another moxd is using {folder}. Stop it first, or set another `state_dir`.") from None
        yield
    finally:
        os.close(descriptor)
