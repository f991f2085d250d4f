"""Logging that suits the journal, and that a repeating error cannot flood."""

import logging
import os
import re
import sys

_WINDOW_S = 600.0
_MOST_REPEATS = 3
_MOST_CAUSES = 8  # of one subject; a device that babbles has a new one each time
_MOST_KINDS = 1000
_PRIORITIES = {logging.DEBUG: 7, logging.INFO: 6, logging.WARNING: 4, logging.ERROR: 3, logging.CRITICAL: 2}


class RepeatLimiter(logging.Filter):
    """Passes a few of each kind of message in ten minutes, so that a new cause is never hidden behind an old one.

    A kind is a wording, its subject (the first argument) and its cause (the others, whatever their numbers).
    """

    def __init__(self) -> None:
        super().__init__()
        self._windows: dict[tuple[str, str], dict[str, tuple[float, int]]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        subject, *details = map(str, record.args if isinstance(record.args, tuple) and record.args else [""])
        if len(self._windows) > _MOST_KINDS:
            self._windows.clear()
        windows = self._windows.setdefault((str(record.msg), subject), {})
        cause = re.sub(r"[-+]?[\d.]+", "#", " ".join(details))
        if cause not in windows and len(windows) >= _MOST_CAUSES:
            for old in [each for each, (since_s, _) in windows.items() if abs(record.created - since_s) >= _WINDOW_S]:
                del windows[old]
            cause = cause if len(windows) < _MOST_CAUSES else "any other"
        since_s, count = windows.get(cause, (record.created, 0))
        if not 0 <= record.created - since_s < _WINDOW_S:
            if count > _MOST_REPEATS:
                record.msg = f"{record.msg} (and {count - _MOST_REPEATS} more like it)"
            since_s, count = record.created, 0
        windows[cause] = (since_s, count + 1)
        return count < _MOST_REPEATS


class _JournalFormatter(logging.Formatter):
    """The journal adds the time itself, and reads the priority from a prefix on each line."""

    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(
            f"<{_PRIORITIES.get(record.levelno, 6)}>{line}" for line in super().format(record).splitlines()
        )


def start_logging(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler(sys.stderr)
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(_JournalFormatter() if os.environ.get("JOURNAL_STREAM") else plain)
    handler.addFilter(RepeatLimiter())
    logger = logging.getLogger("daemon")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(level)
