"""`moxd check` and `moxd init`, and the lock that keeps `check` away from a daemon."""

import errno
import re
import tomllib
from pathlib import Path

import pytest

import hwsim
from daemon.config.load import load_config
from daemon.config.templates import BOARDS
from daemon.errors import MoxdError
from daemon.storage.lock import holding
from tests.support.nodes import SENSORS, sensor, write_config
from tests.support.rigs import Sampled

CASES = Path(__file__).parents[1] / "cases" / "hardware"
MICS = {"name": "h", "part": "mics5524", "drive": "pca9685", "full_scale_volts": 5, "monitor_address": 0x41}


def real(folder, **sections):
    return write_config(folder, **{"simulated": False, "climate": None, "mox": [sensor("tgs2620", 0)]} | sections)


def test_report_7_check_shows_readings_and_tells_failures_apart(tmp_path, bus, command):
    bus.chips[0x53] = hwsim.SimulatedPca9685(lambda: 0)
    path = real(
        tmp_path,
        adc=[{"name": "adc0"}, {"name": "far", "bus": 3}],
        mox=[*(sensor(name, pin) for pin, name in enumerate(SENSORS[:3])), sensor("other", 0, adc="far")],
        climate={"chip": "sht4x"},
        accel={"chip": "adxl345"},
    )
    status, lines = command("check", "--config", path)
    assert status == 1
    assert "1.6500 V, 10,000 ohms" in lines["tgs2600_a"]
    for name, words in {
        "tgs2620": ("RAIL", "an open sensor", "load resistor"),
        "tgs2611": ("RAIL", "a shorted sensor"),
        "far": ("BUS DISABLED", "raspi-config"),
        "climate": ("NO CHIP", "i2cdetect"),
        "accel": ("WRONG CHIP", "not E5"),
    }.items():
        assert all(word in lines[name] for word in words), lines[name]


def test_report_19_no_permission_names_the_group_and_the_sandbox(tmp_path, kernel, command):
    kernel.open_error = errno.EPERM
    _, lines = command("check", "--config", real(tmp_path))
    assert all(word in lines["adc0"] for word in ("NO PERMISSION", "i2c or dialout group", "sandbox"))


@pytest.mark.parametrize("conversion_hz", [128, 250, 490, 920, 1600, 2400, 3300])
def test_an_ads1115_that_is_configured_as_an_ads1015_is_named(tmp_path, bus, clock, command, conversion_hz):
    path = real(tmp_path, adc=[{"name": "adc0", "chip": "ads1015", "conversion_hz": conversion_hz}])
    status, lines = command("check", "-c", path)
    assert (status, 'chip = "ads1115"' in lines["adc0"], "cable" in lines["adc0"]) == (1, True, False)
    bus.chips[0x48] = hwsim.SimulatedAds1x15(clock.now, bits=12)
    assert "answers" in command("check", "-c", path)[1]["adc0"]


def test_on_a_slow_bus_it_ends_in_time_and_is_named_by_its_bits(tmp_path, bus, clock, command):
    bus.spend_cycles = lambda cycles: clock.sleep_until(clock.now() + cycles / 100_000)
    bus.chips[0x48].pins[0] = lambda: 1.2345
    path = real(tmp_path, adc=[{"name": "adc0", "chip": "ads1015", "conversion_hz": 3300}])
    assert re.search("WARNING.*it is an ADS1115", command("check", "-c", path)[1]["adc0"])


@pytest.mark.parametrize(
    ("clock_hz", "rate_hz", "status", "expected"),
    [
        (100_000, 200, 0, r"ok .* 100 kHz of a nominal 100, and will be 51% busy"),  # 2800 + 1800 + 520 bytes a second
        (50_000, 100, 0, r"WARNING .* 51 kHz .* core_freq_min"),
        (50_000, 200, 1, r"TOO SLOW .* 51 kHz .* core_freq_min.* Hz would fit"),
    ],
)
def test_the_bus_is_timed_against_its_load(tmp_path, bus, clock, command, clock_hz, rate_hz, status, expected):
    bus.spend_cycles = lambda cycles: clock.sleep_until(clock.now() + cycles / clock_hz)
    bus.chips[0x53] = hwsim.SimulatedAdxl345(clock.now, lambda _: (0, 0, 1))
    rig = {"rate_hz": rate_hz, "adc": [{"name": "adc0", "conversion_hz": 860}]}
    ended, lines = command("check", "-c", real(tmp_path, accel={"chip": "adxl345", "rate_hz": rate_hz}, **rig))
    assert re.search(expected, lines["i2c-1"]), lines["i2c-1"]
    assert ended == status


@pytest.mark.parametrize(
    ("drive", "volts", "amps", "state"),
    [
        ("pca9685", 5.0, 0.0, "ok"),
        ("pca9685", 5.0, 0.066, "HEATER STUCK ON"),
        ("mcp4725", 2.4, 0.032, "HEATER STUCK ON"),
        ("pca9685", 12.0, 0.0, "OVERDRIVEN HEATER"),
        ("fixed", 2.4, 0.032, "ok"),
        ("fixed", 2.4, 0.0, "OPEN HEATER"),
    ],
)
def test_a_heater_is_judged_while_it_is_left_off(tmp_path, bus, clock, command, drive, volts, amps, state):
    bus.chips[0x41] = hwsim.SimulatedIna219(clock.now, lambda: (volts, amps))
    status, lines = command("check", "-c", real(tmp_path, heater=[MICS | {"drive": drive}]))
    assert (status, f" {state} " in lines["h_monitor"]) == (int(state != "ok"), True)


def test_a_circuit_that_can_harm_its_converter_or_underheats_a_module_is_warned_of(tmp_path, clock, command):
    divided = {"circuit_volts": 5, "divider_top_ohms": 10_000, "divider_bottom_ohms": 18_000}
    sensors = [sensor("bare", 0, circuit_volts=5), sensor("mq2", 1, **divided), sensor("mq3", 2)]
    status, lines = command("check", "-c", write_config(tmp_path, mox=sensors, calibration=None, state_dir=None))
    assert (status, [name for name, line in lines.items() if "WARNING" in line]) == (0, ["bare.input", "mq3.supply"])


def test_a_part_that_cycles_its_heater_is_refused_as_such(command):
    status, lines = command("check", "-c", CASES / "mq7.toml")
    assert (status, "cycles its heater" in lines["errors"], "mq137" in lines["errors"]) == (2, True, False)


def test_the_lock_outlasts_an_editors_save(tmp_path, bus, command, monkeypatch):
    path = real(tmp_path, state_dir=None)
    with holding(load_config(path), path):
        (tmp_path / "saved").write_text(path.read_text())
        (tmp_path / "saved").replace(path)
        monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "another-user"))
        status, lines = command("check", "-c", path)
        assert (status, "another moxd is using" in lines["errors"]) == (1, True)
    assert command("check", "-c", path)[0] == 0


def test_a_copy_of_the_file_is_locked_out_by_its_chips_but_other_chips_are_free(tmp_path, monkeypatch):
    monkeypatch.setattr("daemon.storage.lock._DEVICES", tmp_path)
    (tmp_path / "i2c-1").touch()

    def hold(name, address):
        (tmp_path / name).mkdir()
        path = real(tmp_path / name, adc=[{"name": "adc0", "address": address}])
        return holding(load_config(path), path)

    with hold("daemon", 0x48), hold("neighbour", 0x49):
        (tmp_path / "i2c-1").open().close()  # as the driver does after an error
        with pytest.raises(MoxdError, match="address 0x48 on bus 1"), hold("copy", 0x48):
            pass


@pytest.mark.parametrize("board", BOARDS)
def test_each_board_works_on_twins_as_written_and_with_its_examples_on(tmp_path, clock, command, board):
    path = tmp_path / "board.toml"
    assert command("init", "--board", board, "-c", path)[0] == 0
    assert not load_config(path).simulates_anything
    assert board == "generic" or "UNCONFIRMED" in path.read_text()
    text = re.sub(r"^# (\[|\w+ = )", r"\1", path.read_text(), flags=re.MULTILINE)
    settings = tomllib.loads(text) | {"calibration": None, "mqtt": {"enabled": False}, "home_assistant": None}
    run = Sampled(tmp_path, **settings).until(8)
    assert run.faults_between(0, 8) == {()}
    for channel, ohms in enumerate(run.twins.world.at(8).ohms):
        assert run.ohms(channel)[-1] == pytest.approx(ohms, rel=0.1)
    assert command("check", "-c", tmp_path / "moxd.toml")[0] == 0


def test_init_names_the_node_after_the_host_and_check_tries_the_login(tmp_path, command, monkeypatch, broker):
    monkeypatch.setattr("socket.gethostname", lambda: "shed-pi.local")
    command("init", "-c", tmp_path / "new.toml")
    assert load_config(tmp_path / "new.toml").node == "shed-pi"
    assert (
        "accepts the login" in command("check", "-c", write_config(tmp_path, mqtt={"port": broker.port}))[1]["broker"]
    )


def test_an_unknown_board_lists_the_known_ones_and_writes_nothing(tmp_path, command):
    status, lines = command("init", "--board", "../x", "-c", tmp_path / "a.toml")
    assert (status, "enviro-plus" in lines["errors"], (tmp_path / "a.toml").exists()) == (2, True, False)
    assert command("init", "--board", "Enviro+", "-c", tmp_path / "a.toml")[0] == 0
