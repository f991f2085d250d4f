"""The whole daemon, with its real drivers, on simulated chips in virtual time."""

import errno
import itertools
import sys

import numpy as np
import pytest

import hwsim
from daemon.cli import main
from daemon.clock import RealClock
from daemon.demo import RIG
from tests.support.kernel import I2cKernel
from tests.support.nodes import SENSORS, Virtual, gas, sensor, write_config

INSTRUMENTS = {"pid": {"kind": "rae", "port": "simulated"}, "accel": {"chip": "adxl345"}}
READINGS = {
    "adc0": lambda state: state["channels"]["tgs2620"]["ohms"],
    "pid": lambda state: state["pid"]["ppm"],
    "climate": lambda state: state["climate"]["celsius"],
    "accel": lambda state: state["accel"]["axes"]["z"]["corrected_g"],
}


def fault(target, kind, at_s=10, duration_s=10):
    return {"fault": [{"target": target, "kind": kind, "at_s": at_s, "duration_s": duration_s}]}


def heated(folder, drive="mcp4725", monitor=True, **sections):
    heater = {"name": "h", "part": "mics5135", "drive": drive, "full_scale_volts": 5, "max_volts": 3.2}
    sensors = [sensor("tgs2620", 0), sensor("mics5135", 1, heater="h", warmup_s=20)]
    return Virtual(
        write_config(folder, heater=[heater | ({"monitor_address": 0x41} if monitor else {})], mox=sensors, **sections)
    )


def heater_volts(run):
    return run.node.rig.wires.twins.heater_volts(run.config.heater[0])


def test_the_demo_rig_publishes_every_kind_of_device(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text(
        RIG.read_text()
        .replace("calibration.json", str(RIG.with_name("calibration.json")))
        .replace("health_s = 2", "enabled = false")
    )
    run = Virtual(path).run(20)
    state, truth = run.states[-1], run.node.rig.wires.twins.world.at(20)
    assert (state["status"], state["faults"], state["accel"]["overruns"]) == ("ok", [], 0)
    assert (state["ppm"], state["pid"]["ppm"]) == pytest.approx((truth.ppm, truth.ppm), rel=0.15)
    assert state["climate"]["celsius"] == pytest.approx(truth.celsius, abs=0.1)
    assert state["heaters"]["figaro"]["watts"] == pytest.approx(2 * 0.21, rel=0.02)
    assert (state["accel"]["rate_hz"], state["accel"]["vibrating"]) == (pytest.approx(101.5, abs=0.1), True)
    assert state["accel"]["axes"]["x"]["drift_g"] == pytest.approx(0.01 * 0.3**2 / 2, rel=0.1)
    assert state["accel"]["axes"]["y"]["drift_g"] is None
    assert [each["seq"] for each in run.states] == list(range(80))


def test_virtual_time_is_the_same_every_time(tmp_path):
    path = write_config(tmp_path, simulation={"gas": gas((5, 0), (20, 80))}, **INSTRUMENTS)
    one, other = ([state | {"boot": ""} for state in Virtual(path).run(15).states] for _ in range(2))
    assert one == other


def test_conversions_overlap_across_chips_and_buses(tmp_path):
    """One after another, sixteen conversions would take 139 ms, and a tick is 50."""
    adcs = [{"name": f"adc{k}", "address": 0x48 + k % 2, "bus": k // 2} for k in range(4)]
    sensors = [sensor(f"s{k}", k % 4, adc=f"adc{k // 4}") for k in range(16)]
    states = Virtual(write_config(tmp_path, adc=adcs, mox=sensors, rate_hz=20, calibration=None)).run(3).between(0.2, 3)
    assert all(channel["ohms"] for state in states for channel in state["channels"].values())


@pytest.mark.parametrize(
    ("target", "kind", "named"),
    [
        ("adc0", "unplugged", "no_chip"),
        ("adc0", "timeout", "no_answer"),
        ("adc0", "bus_error", "bus_error"),
        ("adc0", "garbage", "wrong_chip"),
        ("climate", "unplugged", "no_chip"),
        ("climate", "garbage", "garbage"),
        ("accel", "unplugged", "no_chip"),
        ("accel", "garbage", "wrong_chip"),
        ("pid", "unplugged", "bus_error"),
        ("pid", "timeout", "no_answer"),
        ("pid", "garbage", "garbage"),
    ],
)
@pytest.mark.parametrize("at_s", [0, 10])
def test_report_4_a_failing_device_is_flagged_and_retried_while_the_others_go_on(tmp_path, target, kind, named, at_s):
    run = Virtual(write_config(tmp_path, simulation=fault(target, kind, at_s, 20 - at_s), **INSTRUMENTS)).run(35)
    for state in run.between(at_s + 3, 20):
        assert f"{target}:{named}" in state["faults"]
        assert [name for name, read in READINGS.items() if read(state) is None] == [target]
    assert all(
        state["faults"] == [] and all(read(state) is not None for read in READINGS.values())
        for state in run.between(30, 35)
    )
    assert run.heard["health"][-1]["bus_errors"][target] < 12  # back-off
    assert [event["event"] for event in run.events if (event["source"], event["fault"]) == (target, named)] == [
        "fault_raised",
        "fault_cleared",
    ]


def test_a_chip_that_resets_is_set_up_again(tmp_path):
    run = Virtual(write_config(tmp_path, simulation=fault("accel", "reset"), **INSTRUMENTS)).run(15)
    assert "accel:reset" in run.between(10.5, 11)[0]["faults"]
    assert run.states[-1]["accel"]["axes"]["z"]["corrected_g"] == pytest.approx(1, abs=0.05)


def test_with_no_sensor_left_ppm_is_null_and_the_status_failed(tmp_path):
    run = Virtual(write_config(tmp_path, simulation=fault("adc0", "unplugged"))).run(20)
    assert all(state["ppm"] is not None and READINGS["adc0"](state) is None for state in run.between(10.3, 11.5))
    assert {(state["status"], state["ppm"], state["ppm_low"], state["phase"]) for state in run.between(12.5, 20)} == {
        ("failed", None, None, None)
    }


def test_analog_pid_and_accelerometer_share_a_converter(tmp_path):
    analog = {
        "adc": [{"name": "adc0", "conversion_hz": 860}],
        "mox": [sensor("tgs2620", 0)],
        "pid": {"kind": "analog", "adc": "adc0", "input": 1, "offset_mv": 55, "mv_per_ppm": 5, "response_factor": 2},
        "accel": {
            "chip": "adxl203",
            "adc": "adc0",
            "inputs": [2, 3],
            "supply_volts": 3,
            "volts_per_g": 0.56,
            "rate_hz": 50,
        },
        "simulation": {"gas": gas((99, 50)), "turbulence": 0, "vibration_g": 0.5, **fault("pid", "lamp_failure", 12)},
    }
    run = Virtual(write_config(tmp_path, **analog)).run(20)
    assert run.between(11, 12)[0]["pid"] == {"ppm": pytest.approx(50, abs=0.1), "faults": []}
    assert run.states[-1]["pid"] == {"ppm": None, "faults": ["lamp_failure"]}
    assert run.states[-1]["accel"]["axes"]["x"]["vibration_rms_g"] == pytest.approx(0.5 / 2**0.5, rel=0.03)
    assert run.states[-1]["status"] == "ok"


@pytest.mark.parametrize("drive", ["mcp4725", "mcp4728", "pca9685"])
def test_a_heater_starts_softly_warms_up_and_goes_off_at_the_end(tmp_path, drive):
    run, volts = heated(tmp_path, drive), []
    for time_s in np.arange(0.1, 8, 0.5):
        run.at(time_s, lambda: volts.append(heater_volts(run)))
    run.run(30)
    assert volts[0] == 0
    assert all(0 <= later - earlier < 0.34 for earlier, later in itertools.pairwise(volts))
    assert 3.19 < volts[-1] <= 3.2
    for state in run.between(1, 24.5):
        assert (state["status"], state["ppm"]) == ("warming_up", None)
        assert state["warmup_left_s"] == pytest.approx(25 - state["at_s"], abs=0.6)
    assert (run.states[-1]["status"], run.states[-1]["warmup_left_s"]) == ("ok", None)
    assert run.states[-1]["heaters"]["h"]["watts"] == pytest.approx(0.102, abs=0.002)
    assert heater_volts(run) == 0


def test_heaters_go_off_when_the_loop_crashes(tmp_path):
    run = heated(tmp_path).at(10, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run.run(30)
    assert (run.states[-1]["heaters"]["h"]["drive"], heater_volts(run)) == (1, 0)


@pytest.mark.parametrize(("kind", "named", "drive"), [("open", "open_heater", 1), ("short", "shorted_heater", 0)])
def test_a_broken_heater_takes_its_sensor_out_until_it_is_warm_again(tmp_path, kind, named, drive):
    run = heated(tmp_path, simulation=fault("h", kind, 30, 10)).run(130)
    for state in run.between(33, 40):
        assert state["faults"] == ["mics5135:heater", f"h:{named}"]
        assert (state["status"], state["channels"]["mics5135"]["ppm"], state["heaters"]["h"]["drive"]) == (
            "degraded",
            None,
            drive,
        )
    assert any(
        state["channels"]["mics5135"]["status"] == "warming_up" and state["ppm"] is not None
        for state in run.between(40, 120)
    )
    assert (run.states[-1]["status"], run.states[-1]["faults"]) == ("ok", [])


@pytest.mark.parametrize(
    ("volts_and_amps", "named", "tried_again"),
    [((4.8, 0.048), "overdriven_heater", False), ((0.02, 0.05), "shorted_heater", True)],
)
def test_a_wrong_full_scale_or_a_short_behind_a_current_limit_rests_the_heater(
    tmp_path, monkeypatch, volts_and_amps, named, tried_again
):
    run = heated(tmp_path)
    monitor = run.node.rig.wires.twins.buses[1].chips[0x41]
    run.at(10, lambda: monkeypatch.setattr(monitor, "_load", lambda: volts_and_amps)).at(20, monkeypatch.undo).run(90)
    assert {(state["faults"][-1], state["heaters"]["h"]["drive"]) for state in run.between(14, 70)} == {
        (f"h:{named}", 0)
    }
    assert run.states[-1]["heaters"]["h"]["drive"] == tried_again


@pytest.mark.parametrize(("kind", "warms_again"), [("reset", True), ("bus_error", False)])
def test_a_drive_that_lost_its_setting_starts_again_but_a_glitch_changes_nothing(tmp_path, kind, warms_again):
    run = heated(tmp_path, "pca9685", simulation=fault("h", kind, 29.9, 0.3)).run(60)
    assert any(state["faults"] for state in run.between(30, 32))
    assert (run.between(35, 36)[0]["channels"]["mics5135"]["status"] == "warming_up") == warms_again
    assert run.states[-1]["status"] == "ok"


@pytest.fixture
def real_bus(monkeypatch):
    """Chips behind the kernel's interface, so that the configuration can be that of real hardware."""
    bus = hwsim.SimulatedBus(now := RealClock().now)
    bus.chips = {
        0x48: hwsim.SimulatedAds1x15(now),
        0x62: hwsim.SimulatedMcp4725(now),
        0x40: hwsim.SimulatedPca9685(now),
    }
    bus.chips[0x48].pins = [lambda: 1.65, lambda: 0.0, lambda: 3.3, lambda: 0.3]
    return I2cKernel(monkeypatch, {1: bus})


def command(monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", ["moxd", *map(str, arguments)])
    with pytest.raises(SystemExit) as ended:
        main()
    return ended.value.code, {
        line.split()[0].rstrip(":"): line for line in capsys.readouterr().out.splitlines() if line.strip()
    }


def test_report_7_check_shows_readings_and_tells_failures_apart(tmp_path, real_bus, monkeypatch, capsys):
    real_bus.buses[1].chips[0x53] = hwsim.SimulatedPca9685(lambda: 0)
    path = write_config(
        tmp_path,
        simulated=False,
        adc=[{"name": "adc0"}, {"name": "far", "bus": 3}],
        mox=[*(sensor(name, pin) for pin, name in enumerate(SENSORS[:3])), sensor("other", 0, adc="far")],
        accel={"chip": "adxl345"},
    )
    status, lines = command(monkeypatch, capsys, "check", "--config", path)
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


def test_report_19_no_permission_names_the_group_and_the_sandbox(tmp_path, real_bus, monkeypatch, capsys):
    real_bus.open_error = errno.EPERM
    _, lines = command(monkeypatch, capsys, "check", "--config", write_config(tmp_path, simulated=False))
    assert all(word in lines["adc0"] for word in ("NO PERMISSION", "i2c or dialout group", "sandbox"))


def test_heaters_off_reaches_every_chip_that_answers_even_from_a_broken_configuration(
    tmp_path, real_bus, monkeypatch, capsys
):
    bus = real_bus.buses[1]
    for written in (b"\x00\x21", b"\x06\x00\x10\x00\x00"):
        bus.transfer(0x40, written)
    heaters = [
        {"name": drive, "part": "mics5524", "drive": drive, "full_scale_volts": 5}
        for drive in ("mcp4728", "mcp4725", "pca9685")
    ]
    assert (bus.chips[0x40].duty(0), bus.chips[0x62].output_volts()) == (1, 1.65)
    status, lines = command(
        monkeypatch, capsys, "heaters-off", "-c", write_config(tmp_path, simulated=False, heater=heaters, typo=1)
    )
    assert (bus.chips[0x40].duty(0), bus.chips[0x62].output_volts(), bus.chips[0x62].eeprom_writes) == (0, 0, 0)
    assert status == 1
    assert "MAY STILL BE ON" in lines["mcp4728"]
