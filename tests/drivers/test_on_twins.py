"""The real drivers on simulated chips."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drivers
import hwsim
from drivers import DeviceError, complete
from tests.support.wire import HandClock


def wired(address, twin, *arguments, **options):
    clock = HandClock()
    bus = hwsim.SimulatedBus(clock.now)
    bus.chips[address] = twin(clock.now, *arguments, **options)
    return clock, bus, bus.chips[address]


def adc_on(volts, **options):
    clock, bus, chip = wired(0x48, hwsim.SimulatedAds1x15, **options)
    chip.pins = [lambda each=each: each for each in volts]
    return clock, bus, chip, drivers.Ads1x15(bus, 0x48)


def trouble_of(action):
    with pytest.raises(DeviceError) as caught:
        action()
    return caught.value.trouble


@pytest.mark.parametrize("clock_ratio", [0.9, 1.1, 0.7])
def test_report_1_a_reading_is_never_the_previous_inputs(clock_ratio):
    clock, _, _, adc = adc_on([0.5, 3.0], clock_ratio=clock_ratio)
    assert [complete(adc.read_volts(pin), clock) for pin in (0, 1, 0, 1)] == pytest.approx([0.5, 3.0] * 2, abs=1e-4)


@given(st.lists(st.floats(0, 3.3), min_size=4, max_size=4))
def test_report_2_each_input_reads_its_own_voltage(volts):
    clock, _, _, adc = adc_on(volts)
    assert [complete(adc.read_volts(pin), clock) for pin in range(4)] == pytest.approx(volts, abs=7e-5)


@pytest.mark.parametrize(("bits", "relabelled"), [(12, True), (16, False)])
def test_report_3_a_relabelled_chip_reads_right_and_is_noticed(bits, relabelled):
    clock, _, chip, adc = adc_on([0], bits=bits)
    for volts in np.linspace(1, 2, 60):
        chip.pins[0] = lambda volts=volts: volts
        assert complete(adc.read_volts(0), clock) == pytest.approx(volts, abs=1.1e-3)
    assert adc.looks_relabelled == relabelled


def test_a_brown_out_during_a_conversion_is_not_read_as_zero_volts():
    clock, bus, _, adc = adc_on([1.5])
    bus.disturb(0x48, "reset", 0.004)
    assert trouble_of(lambda: complete(adc.read_volts(0), clock)) == "reset"
    assert complete(adc.read_volts(0), clock) == pytest.approx(1.5, abs=1e-4)


def test_a_conversion_that_another_program_left_running_is_waited_out():
    clock, bus, _, adc = adc_on([1.0, 2.0])
    bus.transfer(0x48, b"\x01\x52\x03")  # continuous, input 1, 8 a second
    assert complete(adc.read_volts(0), clock) == pytest.approx(1.0, abs=1e-4)


def test_a_conversion_that_never_ends_has_a_deadline():
    clock, _, _, adc = adc_on([1.0], clock_ratio=1e-6)
    assert trouble_of(lambda: complete(adc.read_volts(0), clock)) == "no_answer"
    assert clock.now() < 0.1


@given(st.floats(-2, 2), st.integers(0, 3))
def test_no_setting_reaches_a_dacs_eeprom_or_exceeds_the_request(share, output):
    for driver, twin in ((drivers.Mcp4725, hwsim.SimulatedMcp4725), (drivers.Mcp4728, hwsim.SimulatedMcp4728)):
        _, bus, chip = wired(0x60, twin, 4.096)
        driver(bus, 0x60, output).set(share)
        assert 0 <= 4.096 * min(max(share, 0), 1) - chip.output_volts(output) + 1e-12 < 0.00101
        assert chip.eeprom_writes == 0


@pytest.mark.parametrize(
    ("driver", "twin"),
    [
        (drivers.Mcp4725, hwsim.SimulatedMcp4725),
        (drivers.Mcp4728, hwsim.SimulatedMcp4728),
        (drivers.Pca9685, hwsim.SimulatedPca9685),
    ],
)
def test_an_output_notices_that_its_chip_was_reset(driver, twin):
    clock, bus, chip = wired(0x60, twin)
    output = driver(bus, 0x60)
    complete(output.set_up(), clock)
    output.set(0.3)
    output.verify()
    chip.power_on()
    assert trouble_of(output.verify) == "reset"


def test_setting_up_one_pwm_output_leaves_the_others_running():
    clock, bus, chip = wired(0x40, hwsim.SimulatedPca9685)
    first, second = drivers.Pca9685(bus, 0x40, 0), drivers.Pca9685(bus, 0x40, 1)
    complete(first.set_up(), clock)
    first.set(0.25)
    duties = []
    chip.on_change = lambda: duties.append(chip.duty(0))
    complete(second.set_up(), clock)
    assert set(duties) == {0.25}


def accelerometer_on(motion, **options):
    clock, bus, chip = wired(0x53, hwsim.SimulatedAdxl345, motion, **options)
    driver = drivers.Adxl345(bus, clock)
    driver.set_up()

    def drain(after_s):
        clock.time_s += after_s
        return complete(driver.read_samples(), clock)

    return chip, driver, drain


def test_report_10_every_sample_comes_once_with_the_chips_own_time_and_rate():
    _, driver, drain = accelerometer_on(lambda time_s: (time_s / 4, 0, 1), clock_ratio=1.03)
    waits_s = np.random.default_rng(0).uniform(0.05, 0.25, 400)
    samples = list(itertools.chain.from_iterable(map(drain, waits_s)))
    assert len(samples) == int(waits_s.sum() * 103)
    assert (driver.rate_hz, driver.overruns) == (pytest.approx(103, abs=0.02), 0)
    taken_s = np.arange(1, len(samples) + 1) / 103
    assert np.abs([sample.time_s for sample in samples] - taken_s)[500:].max() < 0.003
    assert np.abs([4 * sample.axes_g[0] for sample in samples] - taken_s).max() < 0.009
    assert (len(drain(1.0)), driver.overruns) == (32, 1)


def test_report_9_all_zero_samples_a_reset_and_a_wrong_id_are_flagged():
    _, _, drain = accelerometer_on(lambda _: (0, 0, 0))
    assert trouble_of(lambda: drain(0.2)) == "garbage"
    chip, _, drain = accelerometer_on(lambda _: (0, 0, 1))
    chip.power_on()
    assert trouble_of(lambda: drain(0.2)) == "reset"
    clock, bus, _ = wired(0x53, hwsim.SimulatedPca9685)
    assert trouble_of(drivers.Adxl345(bus, clock).set_up) == "wrong_chip"


def test_analog_pid_applies_its_constants_and_knows_a_dead_lamp():
    clock, _, chip, adc = adc_on([0.255])
    pid = drivers.AnalogPid(adc, 0, offset_mv=55, mv_per_ppm=5, top_volts=3.3, response_factor=10)
    assert complete(pid.read_ppm(), clock) == pytest.approx(400, abs=0.2)
    for volts, trouble in ((0.035, "lamp_failure"), (3.3, "rail")):
        chip.pins[0] = lambda volts=volts: volts
        assert trouble_of(lambda: complete(pid.read_ppm(), clock)) == trouble


def test_adxl203_reads_about_mid_supply_and_knows_a_loose_pin():
    clock, _, chip, adc = adc_on([1.5 + 0.56, 1.5 - 0.28])
    sensor = drivers.Adxl203(adc, [0, 1], supply_volts=3.0, volts_per_g=0.56)
    assert complete(sensor.read_axes_g(), clock) == pytest.approx((1.0, -0.5), abs=1e-3)
    chip.pins[1] = lambda: 0.0
    assert trouble_of(lambda: complete(sensor.read_axes_g(), clock)) == "rail"
