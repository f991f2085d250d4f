"""The PID, the climate sensor and the accelerometer."""

import math
from abc import abstractmethod
from collections import deque

from daemon.acquisition.device import Device, Latest, rounded
from daemon.clock import Clock
from daemon.config.rates import fifo_polls_hz
from drivers import Adxl203, Adxl345, AnalogPid, DeviceError, SerialPid, Sht, Steps

_MOST_WAITING_SAMPLES = 10_000


class PidReader(Device):
    def __init__(self, pid: SerialPid | AnalogPid, lane: str, clock: Clock, rate_hz: float) -> None:
        super().__init__("pid", lane, clock, rate_hz, lead_s=min(0.06, 0.5 / rate_hz))
        self.ppm = Latest(clock, min(rate_hz, 2.0), math.nan)
        self._pid = pid

    def set_up(self) -> Steps[None]:
        yield from ()
        if isinstance(self._pid, SerialPid):
            self._pid.reopen()

    def poll(self) -> Steps[None]:
        self.ppm.put(rounded((yield from self._pid.read_ppm())))

    def probe(self) -> Steps[list[tuple[str, str | DeviceError]]]:
        return [(self.name, f"{(yield from self._pid.read_ppm()):.3f} ppm")]


class ClimateReader(Device):
    def __init__(self, sht: Sht, lane: str, clock: Clock, rate_hz: float) -> None:
        super().__init__("climate", lane, clock, rate_hz, lead_s=min(0.1, 0.5 / rate_hz))
        self.celsius_and_rh = Latest(clock, rate_hz, (math.nan, math.nan))
        self._sht = sht

    def poll(self) -> Steps[None]:
        celsius, percent_rh = yield from self._sht.read_celsius_and_rh()
        self.celsius_and_rh.put((round(celsius, 3), round(percent_rh, 3)))

    def probe(self) -> Steps[list[tuple[str, str | DeviceError]]]:
        celsius, percent_rh = yield from self._sht.read_celsius_and_rh()
        return [(self.name, f"{celsius:.1f} °C, {percent_rh:.1f} %RH")]


class Accelerometer(Device):
    """Every sample waits here for the next tick. `overruns` counts the times that some were lost."""

    def __init__(self, lane: str, clock: Clock, polls_hz: float, sample_hz: float) -> None:
        super().__init__("accel", lane, clock, polls_hz)
        self.sample_hz = sample_hz
        self.sampled_s = -math.inf
        self.overruns = 0
        self._waiting: deque[tuple[float, ...]] = deque(maxlen=_MOST_WAITING_SAMPLES)

    def take(self) -> list[tuple[float, ...]]:
        return [self._waiting.popleft() for _ in range(len(self._waiting))]

    @abstractmethod
    def poll(self) -> Steps[None]: ...

    def probe(self) -> Steps[list[tuple[str, str | DeviceError]]]:
        yield 0.2
        yield from self.poll()
        if not (samples := self.take()):
            raise DeviceError("no_answer", "it takes no samples")
        return [(self.name, ", ".join(f"{axis} {g:+.3f} g" for axis, g in zip("xyz", samples[-1], strict=False)))]


class FifoAccelerometer(Accelerometer):
    def __init__(self, chip: Adxl345, lane: str, clock: Clock, rate_hz: int) -> None:
        super().__init__(lane, clock, fifo_polls_hz(rate_hz), rate_hz)
        self._chip = chip

    def set_up(self) -> Steps[None]:
        yield from ()
        self._chip.set_up()

    def poll(self) -> Steps[None]:
        for sample in (yield from self._chip.read_samples()):
            self._waiting.append(sample.axes_g)
            self.sampled_s = sample.time_s
        self.sample_hz, self.overruns = self._chip.rate_hz, self._chip.overruns


class AnalogAccelerometer(Accelerometer):
    def __init__(self, chip: Adxl203, lane: str, clock: Clock, rate_hz: int) -> None:
        super().__init__(lane, clock, rate_hz, rate_hz)
        self._chip = chip

    def poll(self) -> Steps[None]:
        self._waiting.append(tuple(map(rounded, (yield from self._chip.read_axes_g()))))
        step_s, self.sampled_s = self._clock.now() - self.sampled_s, self._clock.now()
        if step_s < 1 + 2 / self._rate_hz:
            self.overruns += step_s > 1.9 / self._rate_hz
            self.sample_hz = 1 / (0.99 / self.sample_hz + 0.01 * step_s)
