"""Each driver against the data sheets' literal bytes, with no simulator between."""

import math

import pytest

import drivers
from drivers import DeviceError, complete
from tests.support.wire import HandClock, ScriptedBus


def run(steps):
    return complete(steps, HandClock())


@pytest.mark.parametrize(
    ("options", "pin", "script", "volts"),
    [
        ({}, 0, ["01 43 83", "01 > C3 83", "01 C3 83", "01 > 43 83", "01 > C3 83", "00 > 33 90"], 1.650),
        (
            {"range_volts": 6.144, "rate_hz": 860},
            3,
            ["01 41 E3", "01 > C1 E3", "01 F1 E3", "01 > F1 E3", "00 > 68 2B"],
            5.0001,
        ),
        ({"range_volts": 2.048}, 0, ["01 45 83", "01 > C5 83", "01 C5 83", "01 > C5 83", "00 > FF 38"], -0.0125),
        (
            {"chip": "ads1015", "rate_hz": 1600},
            0,
            ["01 43 83", "01 > C3 83", "01 C3 83", "01 > C3 83", "00 > 67 20"],
            3.300,
        ),
    ],
)
def test_adc(options, pin, script, volts):
    bus = ScriptedBus(0x48, *script)
    assert run(drivers.Ads1x15(bus, 0x48, **options).read_volts(pin)) == pytest.approx(volts, abs=1e-4)
    assert not bus.script


@pytest.mark.parametrize(
    ("driver", "output", "share", "script"),
    [
        (drivers.Mcp4725, 0, 0.0, ["00 00", "> C0 00 00"]),
        (drivers.Mcp4725, 0, 0.5, ["08 00", "> C0 80 00"]),
        (drivers.Mcp4725, 0, 7.0, ["0F FF", "> C0 FF F0"]),
        (drivers.Mcp4728, 0, 0.5, ["40 08 00", "> C0 08 00" + " 00" * 21]),
        (drivers.Mcp4728, 3, -1.0, ["46 00 00", ">" + " FF" * 19 + " 00 00 FF FF FF"]),
        (drivers.Pca9685, 0, 0.25, ["06 00 00 00 04", "06 > 00 00 00 04"]),
        (drivers.Pca9685, 2, 0.0, ["0E 00 00 00 10", "0E > 00 00 00 10"]),
    ],
)
def test_outputs(driver, output, share, script):
    bus = ScriptedBus(0x60, *script)
    driver(bus, 0x60, output).set(share)
    assert not bus.script


def test_pca9685_stops_inverting_and_sets_its_frequency_while_asleep():
    setting = ["00 > 11", "01 > 14", "FE > 1E", "01 04", "00 10", "FE 05", "00 20", "00 > 20", "01 > 04", "FE > 05"]
    bus = ScriptedBus(0x40, *setting, "06 00 00 00 10", "06 > 00 00 00 10")
    run(drivers.Pca9685(bus, 0x40).set_up())
    assert not bus.script


@pytest.mark.parametrize(("shunt", "amps"), [("01 A4", 0.042), ("FE 5C", -0.042)])
def test_ina219(shunt, amps):
    bus = ScriptedBus(0x41, "00 > 3F FF", f"01 > {shunt}", "02 > 27 12")
    assert drivers.Ina219(bus, 0x41).read_volts_and_amps() == pytest.approx((5.0, amps), abs=1e-9)


@pytest.mark.parametrize(("chip", "command", "percent_rh"), [("sht4x", "FD", 56.5), ("sht3x", "24 00", 50.0)])
def test_sht(chip, command, percent_rh):
    sensor = drivers.Sht(ScriptedBus(0x44, command, "> 66 66 93 80 00 A2"), 0x44, chip)
    assert run(sensor.read_celsius_and_rh()) == pytest.approx((25.0, percent_rh), abs=0.005)


def test_sht_clamps_humidity_and_refuses_a_bad_checksum():
    sensor = drivers.Sht(ScriptedBus(0x44, "FD", "> BE EF 92 00 00 81", "FD", "> BE EF 93 00 00 81"))
    assert run(sensor.read_celsius_and_rh())[1] == 0
    with pytest.raises(DeviceError, match="checksum reads 93, not 92"):
        run(sensor.read_celsius_and_rh())


def test_adxl345():
    settings = ["2C > 0A 08", "31 > 0B", "38 > 90"]
    setup = ["00 > E5", "2D 00", "31 0B", "38 00", "2C 0A", "38 90", "2D 08", *settings]
    bus = ScriptedBus(0x53, *setup, *settings, "30 > 82", "39 > 20", *["32 > 0A 00 F6 FF 00 01"] * 32)
    chip = drivers.Adxl345(bus, HandClock())
    chip.set_up()
    assert [sample.axes_g for sample in run(chip.read_samples())] == [(10 / 256, -10 / 256, 1.0)] * 32


@pytest.mark.parametrize(
    ("load_ohms", "circuit_volts", "volts", "ohms"),
    [(10_000, 5.0, 2.5, 10_000), (10_000, 5.0, 1.0, 40_000), (1_000, 5.0, 4.0, 250), (47_000, 3.3, 0.3, 470_000)],
)
def test_report_5_divider_matches_values_worked_on_paper(load_ohms, circuit_volts, volts, ohms):
    assert drivers.Divider(load_ohms, circuit_volts).ohms(volts) == pytest.approx(ohms, rel=1e-12)


@pytest.mark.parametrize(("volts", "ohms"), [(0.0, math.inf), (-0.001, math.inf), (3.299, 0.0), (3.6, 0.0)])
def test_either_rail_is_no_resistance(volts, ohms):
    assert drivers.Divider(10_000, 5.0, top_volts=3.3).ohms(volts) == ohms


@pytest.mark.parametrize(
    ("divider", "volts", "ohms"),
    [
        (drivers.Divider(56_000, 3.3, side="low"), 2.578125, 200_000),
        # 20 k of load beside 20 k of output divider is 10 k: the junction is at 2.5 V, and half of that is read.
        (drivers.Divider(20_000, 5.0, output_ohms=(10_000, 10_000)), 1.25, 10_000),
        # 30 k of sensor beside 30 k of output divider is 15 k: the junction is at 3 V, and two thirds are read.
        (drivers.Divider(10_000, 5.0, side="low", output_ohms=(10_000, 20_000)), 2.0, 30_000),
        (drivers.Divider(10_000, 5.0, side="low", output_ohms=(10_000, 20_000)), 2.5, math.inf),
        (drivers.Divider(10_000, 5.0, output_ohms=(10_000, 10_000)), 2.5, 0),
        (drivers.Divider(56_000, 3.3, side="low"), 3.3, math.inf),
        (drivers.Divider(56_000, 3.3, side="low"), 0.0, 0),
    ],
)
def test_report_25_the_low_side_and_an_output_divider_match_values_worked_on_paper(divider, volts, ohms):
    assert divider.ohms(volts) == pytest.approx(ohms, rel=1e-12)


@pytest.mark.parametrize(("chip", "script"), [("sht3x", ["30 93", "30 A2"]), ("sht4x", [])])
def test_only_an_sht3x_is_reset(chip, script):
    bus = ScriptedBus(0x44, *script)
    run(drivers.Sht(bus, 0x44, chip).set_up())
    assert not bus.script
