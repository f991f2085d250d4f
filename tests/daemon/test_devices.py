"""The whole daemon, with its real drivers, on simulated chips in virtual time."""

import itertools

import numpy as np
import pytest

from daemon.demo import RIG
from tests.support.nodes import Virtual, gas, sensor, write_config
from tests.support.rigs import Sampled, fault

INSTRUMENTS = {"pid": {"kind": "rae", "port": "simulated"}, "accel": {"chip": "adxl345"}}
READINGS = {
    "adc0": lambda state: state["channels"]["tgs2620"]["ohms"],
    "pid": lambda state: state["pid"]["ppm"],
    "climate": lambda state: state["climate"]["celsius"],
    "accel": lambda state: state["accel"]["axes"]["z"]["corrected_g"],
}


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


@pytest.mark.parametrize("left", [b"\x21\x30", b"\x30\x6d"], ids=["periodic", "heated"])
def test_an_sht3x_is_reset_from_whatever_other_software_left(tmp_path, left):
    run = Sampled(tmp_path, climate={"chip": "sht3x"})
    run.twins.buses[1].transfer(0x44, left)
    assert run.until(1).rig.climate.celsius_and_rh.peek() == pytest.approx(run.twins.air(), abs=0.1)


@pytest.mark.parametrize("side", ["high", "low"])
@pytest.mark.parametrize("divider", [{}, {"circuit_volts": 5, "divider_top_ohms": 1e4, "divider_bottom_ohms": 18e3}])
def test_either_side_reads_the_sensors_ohms_and_tells_open_from_short(tmp_path, side, divider):
    faults = {"fault": fault("tgs2620", "open", 2, 1)["fault"] + fault("tgs2620", "short", 4, 1)["fault"]}
    run = Sampled(tmp_path, mox=[sensor("tgs2620", 0, side=side, **divider)], simulation=faults)
    assert run.until(1).ohms()[-1] == pytest.approx(run.twins.world.at(1).ohms[0], rel=0.01)
    assert (run.until(2.5).ohms()[-1], run.until(4.5).ohms()[-1]) == (np.inf, 0)
