"""One daemon to a state directory, and one to a rig."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from daemon.config.model import Config
from daemon.errors import MoxdError, reason

_log = logging.getLogger(__name__)


@contextmanager
def holding(config: Config, path: Path, create: bool = True) -> Iterator[None]:
    """Lock the state directory, and the configuration of real hardware: each user has their own state directory."""
    try:
        if create:
            config.state_folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        _log.error("cannot use the state directory %s: %s", config.state_folder, reason(error))
    with ExitStack() as stack:
        stack.enter_context(_locked(config.state_folder, "Stop it first, or set another `state_dir`."))
        if not config.simulated:
            stack.enter_context(_locked(path, "Stop it first: sudo systemctl stop moxd"))
        yield


@contextmanager
def _locked(path: Path, cure: str) -> Iterator[None]:
    """The lock needs no write, and the kernel frees it however we die."""
    import fcntl  # not on every system that runs the offline tools

    with ExitStack() as stack:
        try:
            stack.callback(os.close, descriptor := os.open(path, os.O_RDONLY | os.O_NONBLOCK))
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise MoxdError(f"another moxd is using {path}. {cure}") from None
        except OSError as error:
            _log.debug("no lock on %s: %s", path, reason(error))
        yield
