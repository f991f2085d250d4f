"""Every doubt ends with the heater off."""

import errno
from pathlib import Path

import pytest

import hwsim
from daemon.config.load import load_config
from daemon.storage.lock import holding
from drivers import DeviceError, LinuxGpioLine
from tests.support.nodes import sensor, write_config
from tests.support.rigs import Sampled, fault

CASES = Path(__file__).parents[1] / "cases" / "hardware"
MICS = {"name": "h", "part": "mics5524", "drive": "mcp4725", "full_scale_volts": 3.3, "monitor_address": 0x41}
ADDRESSES = {"mcp4725": 0x62, "mcp4728": 0x60, "pca9685": 0x40}


class Heated(Sampled):
    """`volts` has what the heater got after every write to its drive."""

    def __init__(self, folder, simulation=None, **changes):
        heater = {key: value for key, value in (MICS | changes).items() if value is not None}
        super().__init__(folder, heater=[heater], mox=[sensor("s", 0, heater="h")], simulation=simulation or {})
        self.chip = self.twins.gpios.get(24) or self.twins.buses[1].chips[ADDRESSES[heater["drive"]]]
        self.volts, heat = [], self.chip.on_change
        self.chip.on_change = lambda: (heat(), self.volts.append(self.twins.heater_volts(self.config.heater[0])))


@pytest.mark.parametrize("drive", ADDRESSES)
@pytest.mark.parametrize("soft_start_s", [0, 5, 60])
@pytest.mark.parametrize("too_high", [0.06, 2.73 / 2.4 - 1, 5 / 3.3 - 1, 12 / 3.3 - 1])
def test_a_wrong_full_scale_trips_before_the_limit_is_passed(tmp_path, drive, soft_start_s, too_high):
    wrong = fault("h", "step", 0, 999, size=too_high)
    run = Heated(tmp_path, wrong, drive=drive, soft_start_s=soft_start_s).until(soft_start_s + 10)
    assert 0 < max(run.volts) <= 2.4
    assert (run.volts[-1], run.faults[-1], run.frames[-1].heating) == (0, ["h:overdriven_heater"], ["cold"])


@pytest.mark.parametrize("drive", ADDRESSES)
@pytest.mark.parametrize("error", [-0.05, 0.02])
def test_an_ordinary_supply_does_not_trip_it(tmp_path, drive, error):
    run = Heated(tmp_path, fault("h", "step", 0, 999, size=error), drive=drive).until(20)
    assert (run.faults_between(0, 20), run.volts[-1]) == ({()}, pytest.approx(2.4 * (1 + error), abs=0.01))


@pytest.mark.parametrize(("max_volts", "trips"), [(3.2, True), (3.6, False)])
def test_max_volts_is_the_limit(tmp_path, max_volts, trips):
    part = {"part": "mics5135", "max_volts": max_volts, "full_scale_volts": 5}
    run = Heated(tmp_path, fault("h", "step", 0, 999, size=0.1), **part).until(20)
    assert (run.faults[-1] == ["h:overdriven_heater"], max(run.volts) <= max_volts) == (trips, True)


def test_a_supply_that_jumps_is_cut_at_the_next_reading_and_for_good(tmp_path):
    run = Heated(tmp_path, fault("h", "step", 10, 5)).until(10.5)
    assert run.volts[-2:] == [pytest.approx(2.4, abs=0.01), 0]
    assert run.until(120).volts[-1] == 0


@pytest.mark.parametrize(("supply_volts", "trips"), [(5.0, False), (6.0, True)])
def test_pwm_is_judged_below_a_high_side_switch_too(tmp_path, supply_volts, trips):
    run = Heated(tmp_path, drive="pca9685", full_scale_volts=5)
    run.twins.buses[1].chips[0x41] = hwsim.SimulatedIna219(
        run.clock.now, lambda: (mean_volts := supply_volts * run.chip.duty(0), mean_volts / 75)
    )
    assert run.until(20).faults[-1] == ["h:overdriven_heater"] * trips


def test_there_is_no_heat_while_the_monitor_is_silent(tmp_path):
    outages = {"fault": fault("h_monitor", "unplugged", 0, 20)["fault"] + fault("h_monitor", "timeout", 50)["fault"]}
    run = Heated(tmp_path, outages).until(20)
    assert (max(run.volts), run.faults[-1], run.frames[-1].heating) == (0, ["h_monitor:no_chip"], ["cold"])
    assert run.until(50).volts[-1] == pytest.approx(2.4, abs=0.01)
    assert run.until(52.5).volts[-1] == 0
    assert (run.until(80).volts[-1], run.faults[-1]) == (pytest.approx(2.4, abs=0.01), [])


def test_a_monitor_that_is_not_in_the_heaters_line_stops_the_ramp(tmp_path):
    run = Heated(tmp_path)
    run.twins.buses[1].chips[0x41] = hwsim.SimulatedIna219(run.clock.now, lambda: (0, 0))
    assert (run.until(20).faults[-1], max(run.volts) < 1) == (["h:open_heater"], True)


def test_a_dac_that_browns_out_to_half_scale_is_not_blamed_on_the_full_scale(tmp_path):
    run = Heated(tmp_path, part="mics2710", full_scale_volts=5).until(10)
    run.chip.power_on()
    assert run.volts[-1] == 2.5
    assert run.until(10.25).volts[-1] == 0
    assert (run.until(30).volts[-1], run.faults[-1]) == (pytest.approx(1.7, abs=0.01), [])


def test_a_drive_that_is_stuck_on_is_flagged_and_not_raised(tmp_path):
    run = Heated(tmp_path, fault("h", "stuck", 0, 10), drive="pca9685").until(9)
    assert (run.faults[-1], run.chip.duty(0)) == (["h:heater_stuck_on"], 0)
    assert run.until(25).faults[-1] == []


def test_a_pca9685_that_is_made_to_invert_is_put_right(tmp_path):
    run = Heated(tmp_path, drive="pca9685", full_scale_volts=5, monitor_address=None).until(10)
    run.twins.buses[1].transfer(0x40, b"\x01\x14")
    assert run.volts[-1] > 4
    assert run.until(10.75).volts[-1] == 0
    assert run.until(20).volts[-1] == pytest.approx(2.4, abs=0.01)


@pytest.mark.parametrize("monitor", [None, 0x41])
def test_a_pin_switches_its_heater(tmp_path, monitor):
    run = Heated(tmp_path, drive="gpio", gpio=24, full_scale_volts=2.4, monitor_address=monitor).until(5)
    assert (run.volts, run.faults[-1], run.frames[-1].heating) == ([0, 2.4], [], [""])


@pytest.mark.parametrize(
    ("failure", "words"), [(None, ""), (errno.EBUSY, "gpioinfo"), (errno.EACCES, "gpio group"), ("none", "GPIO24")]
)
def test_a_real_pin_is_found_by_name_on_any_chip_and_claimed_low(tmp_path, monkeypatch, failure, words):
    def claim(path, line, direction, label):
        if failure == "none" or not path.endswith("gpiochip4"):
            raise LookupError(line)
        if failure:
            raise OSError(failure, "refused")
        assert (line, direction) == ("GPIO24", "low")
        return hwsim.SimulatedGpio()

    for number in (0, 4):
        (tmp_path / f"gpiochip{number}").touch()
    monkeypatch.setattr("drivers.gpio._DEVICES", tmp_path)
    monkeypatch.setattr("periphery.CdevGPIO", claim)
    line = LinuxGpioLine(24)
    if failure:
        with pytest.raises(DeviceError) as caught:
            line.write(True)
        assert words in f"{caught.value}; {caught.value.cure}"
    else:
        line.write(True)
        assert line.read()


@pytest.fixture
def left_on(bus):
    """Returns what the PWM and the DAC put out."""
    for written in (b"\x00\x21", b"\x06\x00\x10\x00\x00"):
        bus.transfer(0x40, written)
    assert (bus.chips[0x40].duty(0), bus.chips[0x62].output_volts()) == (1, 1.65)
    return lambda: (bus.chips[0x40].duty(0), bus.chips[0x62].output_volts())


def test_heaters_off_reaches_every_chip_that_answers(tmp_path, bus, left_on, command):
    heaters = [{"name": drive, "part": "mics5524", "drive": drive, "full_scale_volts": 5} for drive in ADDRESSES]
    status, lines = command("heaters-off", "-c", write_config(tmp_path, simulated=False, heater=heaters, typo=1))
    assert (left_on(), bus.chips[0x62].eeprom_writes, status) == ((0, 0), 0, 1)
    assert ("MAY STILL BE ON" in lines["mcp4728"], "typo" in lines["errors"]) == (True, True)


def test_heaters_off_undoes_an_inverted_pwm(bus, left_on, command):
    for written in (b"\x00\x10", b"\xfe\x05", b"\x00\x20", b"\x01\x14"):
        bus.transfer(0x40, written)
    command("heaters-off", "-c", CASES / "one_bad_heater.toml")
    assert left_on() == (0, 0)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("", ""),
        ('node="t"', "node=t"),
        ('node="t"', 'node="a/b"\nsimulated="no"\nstate_dir=3'),
        ("5.0", "5,0"),
        ('"mcp4725"', "“MCP4725”"),
        ('"mcp4725"', '"mcp4725\naddress = 0x62 # the DAC'),
        ('name="h"', 'name="a b"\naddress="0x62"'),
        ("[[heater]]", "[heater]"),
        ("[[heater]]", "[[heaters]]"),
        ("drive=", "drve="),
        ('name="g"', 'name="h"'),
        ('part="mics2710"', 'part="mq7"\nvolts=99'),
    ],
)
def test_no_mistake_in_the_file_keeps_a_heater_on(tmp_path, left_on, command, before, after):
    (path := tmp_path / "moxd.toml").write_text((CASES / "one_bad_heater.toml").read_text().replace(before, after))
    status, lines = command("heaters-off", "-c", path)
    assert (left_on(), status) == ((0, 0), 2)
    assert "max_volts" in lines["errors"] or "heater[2]" in lines["errors"]


def test_heaters_in_an_inline_array_of_a_broken_file_go_off_and_one_that_cannot_be_found_is_named(
    tmp_path, left_on, command
):
    (path := tmp_path / "moxd.toml").write_text(
        'heater = [\n{name = "a", drive = "pca9685"}\n{name = "b", drive = "mcp4725", volts = 2,4},\n'
        '{name = "c", drive = "pca9685", output = 99},\n'
    )
    status, lines = command("heaters-off", "-c", path)
    assert (left_on(), status, "heater[3] MAY STILL BE ON" in lines["errors"]) == ((0, 0), 2, True)


@pytest.mark.parametrize("simulated", [False, True])
def test_beside_a_daemon_heaters_off_fails_and_names_the_cure(tmp_path, bus, command, simulated):
    path = write_config(tmp_path, simulated=simulated, heater=[MICS])
    with holding(load_config(path), path):
        status, lines = command("heaters-off", "-c", path)
    assert (status, lines["h"], "Stop it first" in lines["errors"]) == (1, "h: WILL COME ON AGAIN", True)
    assert bus.chips[0x62].output_volts() == (1.65 if simulated else 0)
    assert command("heaters-off", "-c", path) == (0, {"h": "h: off", "errors": ""})
