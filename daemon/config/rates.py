"""Can the converters and buses carry the rates that are asked of them?"""

import math
from collections.abc import Iterator

from daemon.config.devices import Adc
from daemon.config.model import Config
from drivers import ads1x15, adxl345

HEATER_HZ = 2.0

_BITS_PER_BYTE = 10  # with the acknowledge, and a share of start and stop
_MOST_LOAD = 0.9
_HEATER_BYTES, _CLIMATE_BYTES, _FIFO_LOOK_BYTES = 80, 10, 25
_FIFO_SHARE = 0.3


def rate_problems(config: Config) -> list[str]:
    buses = {device.bus for device in (*config.adc, *config.heater, config.climate, config.accel) if device}
    problems = list(_accelerometer_problems(config))
    problems = problems or [problem for adc in config.adc for problem in _converter_problems(config, adc)]
    return problems or [problem for bus in sorted(buses) for problem in _bus_problems(config, bus)]


def scan_s(config: Config, adc: Adc) -> float:
    """How long it takes to read every MOX sensor of one converter, while its neighbours use the bus too."""
    neighbours = sum(other.bus == adc.bus for other in config.adc)
    each_s = max(_conversion_s(config, adc), neighbours * _transfer_s(config, adc.bus, ads1x15.BYTES_PER_CONVERSION))
    return sum(mox.adc == adc.name for mox in config.mox) * each_s


def fifo_polls_hz(rate_hz: int) -> float:
    return max(rate_hz / (_FIFO_SHARE * adxl345.FIFO_SAMPLES), 8.0)


def _transfer_s(config: Config, bus: int, byte_count: float) -> float:
    return byte_count * _BITS_PER_BYTE / config.bus_speed_hz(bus)


def _conversion_s(config: Config, adc: Adc) -> float:
    return ads1x15.conversion_s(adc.conversion_hz) + _transfer_s(config, adc.bus, ads1x15.BYTES_PER_CONVERSION)


def _conversions_hz(config: Config, adc: Adc) -> dict[str, tuple[int, float]]:
    """How many inputs each rate key governs on this converter, and its value."""
    users = {"rate_hz": (sum(mox.adc == adc.name for mox in config.mox), config.rate_hz)}
    if config.pid and config.pid.kind == "analog" and config.pid.adc == adc.name:
        users["pid.rate_hz"] = (1, config.pid.rate_hz)
    if config.accel and config.accel.chip == "adxl203" and config.accel.adc == adc.name:
        users["accel.rate_hz"] = (len(config.accel.axes), config.accel.rate_hz)
    return users


def _accelerometer_problems(config: Config) -> Iterator[str]:
    if (accel := config.accel) and accel.chip == "adxl345":
        most_hz = config.bus_speed_hz(accel.bus) / 500  # the maker's advice: 200 Hz for each 100 kHz
        valid = [rate for rate in adxl345.RATES_HZ if rate <= max(most_hz, adxl345.RATES_HZ[0])]
        if accel.rate_hz not in valid:
            yield f"accel.rate_hz: {accel.rate_hz} Hz is not possible on this bus; use {', '.join(map(str, valid))}"


def _converter_problems(config: Config, adc: Adc) -> Iterator[str]:
    each_s = _conversion_s(config, adc)
    loads = {key: (inputs * hz * each_s, hz) for key, (inputs, hz) in _conversions_hz(config, adc).items()}
    yield from _overload(loads, 0.0, f"the converter {adc.name!r}", "raise its `conversion_hz`")


def _bus_problems(config: Config, bus: int) -> Iterator[str]:
    loads: dict[str, tuple[float, float]] = {}
    for adc in (adc for adc in config.adc if adc.bus == bus):
        for key, (inputs, hz) in _conversions_hz(config, adc).items():
            load = _transfer_s(config, bus, inputs * hz * ads1x15.BYTES_PER_CONVERSION)
            loads[key] = (loads.get(key, (0.0, hz))[0] + load, hz)
    if (accel := config.accel) and accel.chip == "adxl345" and accel.bus == bus:
        each_second = accel.rate_hz * adxl345.BYTES_PER_SAMPLE + fifo_polls_hz(accel.rate_hz) * _FIFO_LOOK_BYTES
        loads["accel.rate_hz"] = (_transfer_s(config, bus, each_second), accel.rate_hz)
    steady = sum(heater.bus == bus for heater in config.heater) * HEATER_HZ * _HEATER_BYTES
    if config.climate and config.climate.bus == bus:
        steady += config.climate.rate_hz * _CLIMATE_BYTES
    yield from _overload(loads, _transfer_s(config, bus, steady), f"bus {bus}", "use a faster or a second bus")


def _overload(loads: dict[str, tuple[float, float]], steady: float, carrier: str, other_cure: str) -> Iterator[str]:
    total = steady + sum(load for load, _ in loads.values())
    if total <= _MOST_LOAD or not loads:
        return
    key, (load, hz) = max(loads.items(), key=lambda item: item[1])
    fitting_hz = math.floor(10 * hz * (_MOST_LOAD - total + load) / load) / 10
    cure = f"{fitting_hz:g} Hz would fit, or {other_cure}" if fitting_hz > 0 else other_cure
    yield f"{key}: {hz:g} Hz would keep {carrier} busy {total:.0%} of the time; {cure}"
