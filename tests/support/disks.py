"""A disk that is full, and the backlogs on it."""

import resource
import signal
from contextlib import closing, contextmanager

from daemon.storage.backlog import Backlog


@contextmanager
def disk_full_at(size_bytes):
    """No file of this process may grow past the size, which fails a write just as a full disk does."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[0][1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before[0])
        signal.signal(signal.SIGXFSZ, before[1])


def store(folder, states, each_flush=16):
    folder.mkdir(parents=True, exist_ok=True)
    with closing(Backlog(folder, 10**8)) as backlog:
        for number, payload in enumerate(states, 1):
            backlog.add(payload)
            if number % each_flush == 0:
                backlog.flush()


def drained(backlog):
    payloads = []
    while taken := backlog.take(50):
        payloads += [payload for _, payload in taken]
        for key, _ in taken:
            if key:
                backlog.delivered(key)
    return payloads
