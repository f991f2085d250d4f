"""Lines as sketches and libraries print them."""

import math
import random

import pytest

from drivers.lines import Unit, parse_line, unit_of

TWO = {"MQ2": (412, ""), "MQ135": (230, "")}
LINES = {
    "MQ2: 412, MQ135: 230\r\n": TWO,
    "MQ2:412,MQ135:230": TWO,
    "MQ2=412 MQ135=230": TWO,
    "MQ2 = 412 | MQ135 = 230": TWO,
    "MQ2 412 MQ135 230": TWO,
    "21:00:00.101 -> MQ2: 412\tMQ135: 230": TWO,
    "time=2025-04-22T21:00:00Z status=OK MQ2=412 MQ135=2.3e2": TWO,
    '{"MQ2": 412, "MQ135": "230", "ok": true}': TWO,
    '\x1b[0;32mdata: {"MQ2": 412, "MQ135": 230}\x1b[0m': TWO,
    "MQ2: 20.02 kOhm MQ135: 40,9kΩ": {"MQ2": (20.02, "kOhm"), "MQ135": (40.9, "kΩ")},
    "Gas resistance = 1,140.5 KOhms, Temp = -2.5 *C": {"Gas resistance": (1140.5, "KOhms"), "Temp": (-2.5, "*C")},
    "Sensor 1: 412  Sensor 2: 230": {"Sensor 1": (412, ""), "Sensor 2": (230, "")},
    "Rs (kΩ): 20.1": {"Rs": (20.1, "kΩ")},
    "raw: 412 V: 2.01": {"raw": (412, ""), "V": (2.01, "")},
    "MQ2: raw=412 volts=2.01": {"MQ2 raw": (412, ""), "MQ2 volts": (2.01, "")},
    "a: 1, a: 2": {"a": (1, ""), "a_2": (2, "")},
    "TVOC 12 ppb\teCO2 400 ppm": {"TVOC": (12, "ppb"), "eCO2": (400, "ppm")},
    "adc: 412,230,7": {"adc.1": (412, ""), "adc.2": (230, ""), "adc.3": (7, "")},
    '{"msg": "{\\"v\\": [412, 230]}"}': {"msg.v.1": (412, ""), "msg.v.2": (230, "")},
    "412,230": {"col1": (412, ""), "col2": (230, "")},
    "[412, 230]": {"col1": (412, ""), "col2": (230, "")},
    "1,5;;2,5 V": {"col1": (1.5, ""), "col3": (2.5, "V")},
    "412 230": {"col1": (412, ""), "col2": (230, "")},
    "2.01 V": {"col1": (2.01, "V")},
    "MQ2: 1,234": {},
    "Heating for 20 more seconds": {},
    '{"MQ2": 412, "MQ1': {},
    "[" * 50_000: {},
    "": {},
}


@pytest.mark.parametrize("line", LINES, ids=lambda line: ascii(line[:40]))
def test_a_line_gives_its_named_numbers(line):
    assert parse_line(line) == LINES[line]


@pytest.mark.parametrize("line", ["MQ2: nan", "MQ2: ovf", "MQ2: inf", '{"MQ2": null}'])
def test_a_failed_reading_is_nan(line):
    assert math.isnan(parse_line(line)["MQ2"].value)


def test_units_in_any_spelling():
    assert {unit_of(text) for text in ("kOhm", "KOHMS", "k\u2126", "k\u03a9")} == {Unit("ohms", 1e3)}
    assert {unit_of(text) for text in ("\xb5g/m³", "ug/m3")} == {Unit("mg/m3", 1e-3)}
    assert (unit_of("mS").base, unit_of("ms").base, unit_of("apples")) == ("siemens", "seconds", None)


def test_line_noise_gives_numbers_or_nothing():
    draw = random.Random(0)
    for _ in range(3000):
        line = "".join(draw.choices('MQ2e:=,.;-+ \t{}[]"0123kV°\0\xff', k=draw.randrange(30)))
        assert all(isinstance(each.value, float) for each in parse_line(line).values())
