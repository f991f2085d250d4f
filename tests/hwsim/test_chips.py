"""Each twin against the data sheets' literal byte vectors."""

import pytest

import hwsim
from tests.support.wire import HandClock, talk


@pytest.fixture
def clock():
    return HandClock()


def adc_with(clock, *volts, **options):
    chip = hwsim.SimulatedAds1x15(clock.now, supply_volts=5.0, **options)
    chip.pins[: len(volts)] = [lambda each=each: each for each in volts]
    return chip


def test_adc_powers_on_with_its_defaults(clock):
    chip = adc_with(clock)
    assert [talk(chip, register, 2) for register in ("01", "00", "02", "03")] == ["85 83", "00 00", "80 00", "7F FF"]


@pytest.mark.parametrize(
    ("bits", "volts", "start", "result"),
    [
        (16, [1.650], "01 C3 83", "33 90"),
        (16, [0, 0, 0, 5.0001], "01 F1 E3", "68 2B"),
        (16, [1.0, 1.0125], "01 85 83", "FF 38"),
        (16, [4.5], "01 C3 83", "7F FF"),
        (12, [3.3], "01 C3 83", "67 20"),
        (12, [4.5], "01 C3 83", "7F F0"),
    ],
)
def test_adc_converts(clock, bits, volts, start, result):
    chip = adc_with(clock, *volts, bits=bits)
    talk(chip, start)
    clock.time_s += 0.01
    assert talk(chip, "00", 2) == result


def test_adc_holds_the_old_result_and_ignores_a_start_while_busy(clock):
    chip = adc_with(clock, 1.650, 3.0)
    talk(chip, "01 C3 83")
    clock.time_s += 0.007
    assert (talk(chip, "01", 2), talk(chip, "00", 2)) == ("43 83", "00 00")
    talk(chip, "01 D3 83")
    clock.time_s += 0.02
    assert (talk(chip, "01", 2), talk(chip, "00", 2)) == ("D3 83", "33 90")


def test_adc_in_continuous_mode_finishes_with_the_old_input(clock):
    chip = adc_with(clock, 1.650, 0.0)
    talk(chip, "01 42 83")
    clock.time_s = 0.004
    talk(chip, "01 52 83")
    clock.time_s = 0.009
    assert talk(chip, "00", 2) == "33 90"
    clock.time_s = 0.017
    assert talk(chip, "00", 2) == "00 00"


def test_mcp4725(clock):
    chip = hwsim.SimulatedMcp4725(clock.now, 4.096)
    assert (chip.output_volts(), talk(chip, "", 3)) == (2.048, "C0 80 00")
    for written, volts in [("00 00", 0), ("08 00", 2.048), ("0F FF", 4.095), ("40 80 00", 2.048), ("18 00", 0)]:
        talk(chip, written)
        assert chip.output_volts() == pytest.approx(volts, abs=1e-9)
    assert chip.eeprom_writes == 0
    talk(chip, "60 10 00")
    chip.power_on()
    assert (chip.eeprom_writes, chip.output_volts()) == (1, 0.256)


def test_mcp4728(clock):
    chip = hwsim.SimulatedMcp4728(clock.now, 5.0)
    talk(chip, "40 08 00 44 9B B8 46 00 00")
    assert [chip.output_volts(output) for output in range(4)] == pytest.approx([2.5, 0, 3.0, 0], abs=1e-9)
    assert talk(chip, "", 24).split()[13:15] == ["9B", "B8"]
    talk(chip, "58 08 00")
    assert chip.eeprom_writes == 1


def test_pca9685(clock):
    chip = hwsim.SimulatedPca9685(clock.now)
    for written in ("00 10", "FE 05", "00 20", "FE 1E"):  # the last is ignored: the chip is awake
        talk(chip, written)
    assert chip.frequency_hz == pytest.approx(1017, abs=0.5)
    for written, duty in [("06 00 00 00 04", 0.25), ("06 00 00 00 10", 0), ("06 00 10 00 00", 1), ("FD 10", 0)]:
        talk(chip, written)
        assert chip.duty(0) == duty


def test_ina219(clock):
    amps = [0.042]
    chip = hwsim.SimulatedIna219(clock.now, lambda: (5.0, amps[0]))
    assert [talk(chip, register, 2) for register in ("00", "01", "02", "04")] == ["39 9F", "01 A4", "27 12", "00 00"]
    talk(chip, "05 10 00")
    assert talk(chip, "04", 2) == "01 A4"
    amps[0] = -0.042
    assert talk(chip, "01", 2) == "FE 5C"


@pytest.mark.parametrize(
    ("twin", "command", "percent_rh"), [(hwsim.SimulatedSht4x, "FD", 56.501), (hwsim.SimulatedSht3x, "24 00", 50.001)]
)
def test_sht(clock, twin, command, percent_rh):
    chip = twin(clock.now, lambda: (25.0, percent_rh))
    talk(chip, command)
    with pytest.raises(OSError, match="121"):
        chip.read(6)
    clock.time_s += 0.016
    assert talk(chip, "", 6) == "66 66 93 80 00 A2"


def test_adxl345_streams_one_sample_a_read_and_reports_overrun(clock):
    chip = hwsim.SimulatedAdxl345(clock.now, lambda _: (10 / 256, -10 / 256, 1.0), clock_ratio=1.0)
    assert talk(chip, "00", 1) == "E5"
    for written in ("2D 00", "31 0B", "38 00", "2C 0A", "38 90", "2D 08"):
        talk(chip, written)
    clock.time_s = 0.325
    assert (talk(chip, "39", 1), int(talk(chip, "30", 1), 16) % 2) == ("20", 0)
    assert talk(chip, "32", 8) == "0A 00 F6 FF 00 01 90 1F"
    clock.time_s = 1.0
    assert int(talk(chip, "30", 1), 16) % 2 == 1
    talk(chip, "32", 6)
    assert int(talk(chip, "30", 1), 16) % 2 == 0


def test_serial_pid_answers_r_and_is_switched_off_by_p(clock):
    pid = hwsim.SimulatedSerialPid(clock.now, lambda: 12.3)
    pid.write(b"\x52")
    assert pid.read_available() == b""
    clock.time_s = 0.1
    assert pid.read_available().hex(" ") == "31 32 33 30 30 0d 0a"
    pid.write(b"PR")
    clock.time_s = 0.2
    assert pid.read_available() == b""


@pytest.mark.parametrize(("kind", "number"), [("unplugged", 121), ("timeout", 110), ("bus_error", 5)])
def test_bus_fails_with_the_kernels_errno_and_recovers(clock, kind, number):
    bus = hwsim.SimulatedBus(clock.now)
    bus.chips[0x48] = adc_with(clock)
    bus.transfer(0x48, b"\x01\x43\x83")
    bus.disturb(0x48, kind, 0.0, 1.0)
    with pytest.raises(OSError, match=f"Errno {number}"):
        bus.transfer(0x48, b"\x01", 2)
    clock.time_s = 1.0
    assert bus.transfer(0x48, b"\x01", 2) == (b"\x85\x83" if kind == "unplugged" else b"\xc3\x83")


def test_pca9685_with_invrt_set_is_fully_on_when_told_to_be_off(clock):
    chip = hwsim.SimulatedPca9685(clock.now)
    for written in ("00 20", "01 14", "06 00 00 00 10"):
        talk(chip, written)
    assert chip.duty(0) == 1


def test_sht3x_in_periodic_mode_refuses_a_single_shot_until_a_break(clock):
    chip = hwsim.SimulatedSht3x(clock.now, lambda: (25.0, 50.0))
    talk(chip, "21 30")
    with pytest.raises(OSError, match="121"):
        talk(chip, "24 00")
    talk(chip, "30 93")
    clock.time_s += 0.001
    talk(chip, "24 00")


def test_arduino_boots_each_time_that_its_port_opens_and_sends_at_its_baud_rate(clock):
    board, heard = hwsim.SimulatedArduino(clock.now, lambda: "412\n", boot_s=1.0, baud=10_000), []
    for clock.time_s in (0.0, 0.9, 1.0105):
        heard.append(len(board.read_available()))
    board.close()
    clock.time_s = 5.0
    assert (heard, board.read_available(), board.boots) == ([0, 0, 10], b"", 2)
