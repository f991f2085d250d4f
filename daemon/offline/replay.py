"""Running the pipeline over a log."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from daemon.config.tuning import Tuning
from daemon.errors import InputError
from daemon.logs.entries import Entry, Log
from daemon.pipeline.frames import Estimate, Setup
from daemon.pipeline.pipeline import Pipeline
from daemon.pipeline.smoothing import smooth
from daemon.recording.format import Header
from daemon.storage.calibration import Calibration

MOST_SMOOTHED_ROWS, MOST_SMOOTHED_READINGS = 400_000, 3_200_000

_BETWEEN_SAMPLES = 1.5


class Step(NamedTuple):
    entry: Entry
    estimate: Estimate
    setup: Setup


@dataclass(frozen=True)
class Replay:
    """What is None comes from a recording's own header, or else is the default."""

    calibration: Calibration | None = None
    tuning: Tuning | None = None
    separate: bool = False

    def live(self, log: Log, source: str) -> Iterator[Step]:
        """The estimates as the daemon would have published them."""
        pipeline, run = None, None
        for entry in _sensor_entries(log.entries()):
            header = entry.header
            if pipeline is None or (header and entry.run != run):
                setup = self._setup(log, header, source)
                same = header is not None and setup.fits == header.setup.fits
                pipeline, run = Pipeline(setup, header.baseline if header and same else None), entry.run
            elif header:
                pipeline.recalibrate(self._setup(log, header, source))
            yield Step(entry, pipeline.step(entry.frame), pipeline.setup)

    def smoothed(self, log: Log, source: str) -> Iterator[Step]:
        most_rows = min(MOST_SMOOTHED_ROWS, MOST_SMOOTHED_READINGS // max(len(log.contents.channels), 1))
        if log.contents.rows > most_rows:
            raise InputError(f"{source}: --smooth holds the run in memory, up to {most_rows} rows. Smooth it in parts.")
        stretch: list[Step] = []
        for step in self.live(log, source):
            if (
                stretch
                and step.entry.header
                and (step.entry.run, step.setup) != (stretch[0].entry.run, stretch[0].setup)
            ):
                yield from _smoothed(stretch, source)
                stretch = []
            stretch.append(step)
        yield from _smoothed(stretch, source)

    def _setup(self, log: Log, header: Header | None, source: str) -> Setup:
        contents = log.contents
        calibration = self.calibration or (header.setup.calibration if header else None)
        tuning = self.tuning or (header.setup.tuning if header else Tuning())
        if self.separate or (self.calibration and self.calibration.separate):
            tuning = tuning.model_copy(update={"separate": True})
        setup = Setup(
            channels=contents.channels,
            signal=contents.columns.signal or "ohms",
            axes=contents.axes,
            accel_hz=contents.accel_hz,
            tuning=tuning,
            calibration=calibration,
        )
        if self.calibration and (problem := setup.mismatch()):
            raise InputError(f"{source}: {problem}")
        return setup


def _smoothed(stretch: list[Step], source: str) -> list[Step]:
    if stretch:
        entries, estimates, setups = zip(*stretch, strict=True)
        if not any(setups[0].fits):
            raise InputError(f"{source}: --smooth needs a gas calibration. Give --calibration.")
        smooth(setups[0], [entry.frame for entry in entries], estimates)
    return stretch


def _sensor_entries(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Leave out rows that only hold another instrument's reading, between two samples of the sensors.

    A row at which a sample is overdue stays, so that the gap is flagged.
    """
    last_s, period_s, recorded = -math.inf, math.inf, False
    celsius = percent_rh = reference_ppm = math.nan
    for entry in entries:
        frame, recorded = entry.frame, recorded or entry.header is not None
        celsius, percent_rh = _newer(frame.celsius, celsius), _newer(frame.percent_rh, percent_rh)
        reference_ppm = _newer(entry.reference_ppm, reference_ppm)
        if recorded or any(frame.accel_g) or not np.isnan(frame.readings).all():
            gap_s, last_s = frame.time_s - last_s, frame.time_s
            period_s = gap_s if math.isinf(period_s) else period_s + 0.2 * (min(gap_s, 2 * period_s) - period_s)
        elif not frame.time_s - last_s > _BETWEEN_SAMPLES * period_s:
            continue
        frame.celsius, frame.percent_rh = celsius, percent_rh
        yield entry._replace(reference_ppm=reference_ppm)
        celsius = percent_rh = reference_ppm = math.nan


def _newer(value: float, before: float) -> float:
    return before if math.isnan(value) else value
