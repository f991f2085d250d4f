"""How a log is to be read. A calibration remembers it."""

from typing import Literal

from pydantic import Field

from daemon.config.documents import Section

Signal = Literal["ohms", "siemens", "volts", "counts", "ppm"]
TimeUnit = Literal["s", "ms", "us", "ns", "min", "h", "d"]
Decimal = Literal["point", "comma"]
AccelUnit = Literal["g", "m/s2", "mm/s2"]


class Columns(Section):
    """How a log is to be read. Whatever is None is worked out from the log."""

    time: str | None = None
    time_unit: TimeUnit | None = None
    day_first: bool | None = None
    rate_hz: float | None = Field(None, gt=0)
    mox: list[str] | None = None
    signal: Signal | None = None
    temperature: str | None = None
    humidity: str | None = None
    accel: list[str] | None = None
    accel_unit: AccelUnit | None = None
    decimal: Decimal | None = None
    sensor_column: str | None = None
    missing: list[str] | None = None
    where: list[str] | None = None
    base_units: bool | None = None  # unset where millivolts and megohms were fitted as they stood

    def over(self, remembered: "Columns") -> "Columns":
        """These choices, and the remembered ones where these are silent."""
        given = self.model_dump(exclude_none=True)
        if self.time or self.rate_hz:
            given = {"time": None, "rate_hz": None} | given
        return remembered.model_copy(update=given)
