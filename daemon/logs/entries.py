"""What a log gives to calibration and replay, whoever wrote it."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from daemon.pipeline.frames import Frame
from daemon.recording.format import Header
from daemon.storage.columns import Columns


class Entry(NamedTuple):
    """`header` comes with the first entry of each file of moxd's own recordings."""

    frame: Frame
    reference_ppm: float = math.nan
    run: int = 0
    header: Header | None = None


@dataclass
class Contents:
    """`columns` is complete enough to read such a log again. `skipped` counts rows and cells by reason."""

    channels: list[str]
    axes: list[str]
    accel_hz: float
    columns: Columns
    rows: int
    notes: list[str]
    skipped: Counter[str]


class Log(Protocol):
    contents: Contents

    def entries(self) -> Iterator[Entry]:
        """In time order."""

    def close(self) -> None: ...
