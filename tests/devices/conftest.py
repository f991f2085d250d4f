import functools

import pytest

import hwsim
from daemon.clock import VirtualClock
from tests.support.kernel import I2cKernel
from tests.support.rigs import run_command


@pytest.fixture
def clock(monkeypatch):
    """The commands get this clock too, so that they wait in no real time."""
    clock = VirtualClock()
    monkeypatch.setattr("daemon.clock.RealClock", lambda: clock)
    return clock


@pytest.fixture
def command(monkeypatch, capsys):
    return functools.partial(run_command, monkeypatch, capsys)


@pytest.fixture
def kernel(monkeypatch, clock):
    """Chips behind the kernel's interface, so that the configuration can be that of real hardware."""
    bus = hwsim.SimulatedBus(clock.now)
    bus.chips = {
        0x48: hwsim.SimulatedAds1x15(clock.now),
        0x62: hwsim.SimulatedMcp4725(clock.now),
        0x40: hwsim.SimulatedPca9685(clock.now),
    }
    bus.chips[0x48].pins = [lambda: 1.65, lambda: 0.0, lambda: 3.3, lambda: 0.3]
    return I2cKernel(monkeypatch, {1: bus})


@pytest.fixture
def bus(kernel):
    return kernel.buses[1]
