"""The one reader behind calibrate and replay."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from daemon.errors import InputError
from daemon.logs.entries import Log
from daemon.logs.foreign import ForeignLog
from daemon.logs.recorded import RecordedLog, header_of
from daemon.storage.columns import Columns


@contextmanager
def open_log(
    paths: Sequence[Path],
    choices: Columns,
    reference: str | None = None,
    remembered: Columns | None = None,
    progress: Callable[[Path, int], None] = lambda path, done: None,
) -> Iterator[Log]:
    """`remembered` comes from a calibration, and settles what `choices` leave open."""
    if choices.time and choices.rate_hz:
        raise InputError("give --time or --rate, not both.")
    headers = {path: header_of(path) for path in paths}
    recorded = {path: header for path, header in headers.items() if header}
    if recorded and (others := [path for path in headers if path not in recorded]):
        raise InputError(f"{others[0]}: not a moxd recording, as {next(iter(recorded))} is. Read them separately.")
    log: Log
    if recorded:
        log = RecordedLog(recorded, choices, reference)
    else:
        log = ForeignLog(list(headers), choices, reference, remembered or Columns(), progress)
    with closing(log):
        yield log
