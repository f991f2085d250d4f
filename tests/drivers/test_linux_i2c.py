"""The smbus2 adapter, which no simulated run passes through."""

import errno

import pytest

import hwsim
from drivers import Ads1x15, LinuxI2cBus, Sht, complete
from drivers.errors import explain
from tests.support.kernel import I2cKernel
from tests.support.wire import HandClock


@pytest.fixture
def rig(monkeypatch):
    clock = HandClock()
    wires = hwsim.SimulatedBus(clock.now)
    wires.chips[0x48] = hwsim.SimulatedAds1x15(clock.now)
    wires.chips[0x48].pins[2] = lambda: 1.65
    wires.chips[0x44] = hwsim.SimulatedSht4x(clock.now, lambda: (25.0, 40.0))
    return clock, I2cKernel(monkeypatch, {1: wires})


def test_a_register_read_is_one_ioctl_with_the_read_last(rig):
    _, kernel = rig
    assert LinuxI2cBus(1).transfer(0x48, b"\x01", 2) == b"\x85\x83"
    assert kernel.calls == [[(0x48, 0, 1), (0x48, 1, 2)]]


def test_drivers_work_through_it_and_a_plain_read_sends_no_register(rig):
    clock, kernel = rig
    bus = LinuxI2cBus(1)
    assert complete(Ads1x15(bus, 0x48).read_volts(2), clock) == pytest.approx(1.65, abs=1e-4)
    assert complete(Sht(bus).read_celsius_and_rh(), clock) == pytest.approx((25, 40), abs=0.01)
    assert kernel.calls[-2:] == [[(0x44, 0, 1)], [(0x44, 1, 6)]]


@pytest.mark.parametrize(
    ("number", "address", "open_error", "trouble"),
    [(7, 0x48, None, "bus_disabled"), (1, 0x48, errno.EACCES, "no_permission"), (1, 0x49, None, "no_chip")],
)
def test_failures_are_told_apart_and_the_bus_comes_back(rig, number, address, open_error, trouble):
    _, kernel = rig
    kernel.open_error = open_error
    bus = LinuxI2cBus(number)
    with pytest.raises(OSError) as caught:  # noqa: PT011
        bus.transfer(address, b"\x01", 2)
    assert explain(caught.value).trouble == trouble
    kernel.open_error, kernel.buses[number] = None, kernel.buses[1]
    assert bus.transfer(0x48, b"\x01", 2) == b"\x85\x83"
