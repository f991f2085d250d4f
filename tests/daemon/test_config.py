import re

import pytest

from daemon.config.load import load_config
from daemon.errors import InputError
from tests.support.nodes import moxd, sensor, write_config

MICS = {"name": "h", "part": "mics5524", "drive": "pca9685", "full_scale_volts": 5}
UNO = {"name": "adc0", "chip": "serial", "port": "a"}
FIELD = {"name": "b", "adc": "adc0", "load_ohms": 1000, "circuit_volts": 5}
ANALOG_PID = {"kind": "analog", "adc": "adc0", "input": 0, "offset_mv": 50, "mv_per_ppm": 5}


def problem(folder, **sections):
    with pytest.raises(InputError) as caught:
        load_config(write_config(folder, **sections))
    assert str(caught.value).startswith(str(folder / "moxd.toml"))
    return str(caught.value)


@pytest.mark.parametrize(
    ("sections", "expected"),
    [
        ({"rate": 4}, "rate: unknown key; did you mean 'rate_hz'?"),
        (
            {"mox": [sensor("a", 0), sensor("b", 1, load_ohm=1)]},
            "mox[2].load_ohm: unknown key; did you mean 'load_ohms'?",
        ),
        ({"filters": {"grey": {"windw": 9}}}, "filters.grey.windw: unknown key; did you mean 'window'?"),
        ({"rate_hz": 900}, "rate_hz: input should be less than or equal to 200, not 900"),
        ({"rate_hz": "4"}, "rate_hz: input should be a valid number, not '4'"),
        ({"adc": [{"name": "adc0", "chip": "ADS1116"}]}, "did you mean 'ads1115'?"),
        ({"adc": [{"name": "adc0", "conversion_hz": 100}]}, "has 8, 16, 32"),
        ({"mox": [sensor("a", 0, adc="adc1")]}, "no [[adc]] is named 'adc1'; did you mean 'adc0'?"),
        ({"mox": [sensor("a", 0), sensor("A", 1)]}, "mox[2]: the name 'A' already belongs to mox[1]"),
        ({"pid": ANALOG_PID}, "pid: input 0 of 'adc0' already belongs to mox[1]"),
        ({"pid": {"kind": "analog"}}, "also needs adc, input, offset_mv, mv_per_ppm"),
        ({"pid": {"kind": "line", "port": "x", "pattern": "ppm"}}, "exactly one group"),
        ({"adc": [{"name": "adc0"}, {"name": "adc1"}]}, "adc[2]: address 0x48 on bus 1 already belongs to adc[1]"),
        (
            {"heater": [MICS | {"monitor_address": 0x40}]},
            "address 0x40 on bus 1 already belongs to the heaters' pca9685",
        ),
        ({"adc": [{"name": "adc0", "chip": "MCP3008"}]}, 'write chip = "iio" and device = "mcp3008"'),
        ({"adc": [UNO | {"bauds": 1}]}, "adc[1].bauds: unknown key; did you mean 'baud'?"),
        ({"adc": [{"name": "adc0", "chip": "serial"}]}, "adc[1].port: this key is required. The device"),
        ({"adc": ["adc0"]}, "adc[1]: this is a section"),
        ({"adc": [UNO], "pid": {"kind": "rae", "port": "a"}}, "pid: the port a already belongs to adc[1]"),
        ({"adc": [UNO], "mox": [sensor("a", 0), FIELD | {"field": 1}]}, "the field '1' of 'adc0' already belongs"),
        ({"adc": [UNO], "mox": [FIELD]}, "mox[1]: give its `field`"),
        ({"mox": [FIELD | {"field": "MQ2"}]}, "only a serial board has a `field`"),
        ({"mox": [sensor("a", 4)]}, "mox[1]: `input` is required, and must be 0 to 3"),
        ({"adc": [{"name": "adc0", "chip": "iio", "device": "mcp3008"}], "mox": [sensor("a", 8)]}, "0 to 7"),
        ({"mox": [sensor("a", 0, divider_top_ohms=1e4)]}, "needs both"),
        ({"climate": {"chip": "serial", "adc": "adc0"}}, "'adc0' is no serial board"),
        ({"climate": {"chip": "iio"}}, "climate.device: this key is required"),
        ({"heater": [MICS | {"drive": "gpio", "gpio": 24}]}, "5 V would destroy a mics5524"),
        ({"heater": [MICS | {"drive": "gpio"}]}, "go together"),
        ({"mqtt": {"host": "pi:1883"}}, "the port goes in `port`"),
        ({"mqtt": {"simulated": True}}, "belongs at the top"),
        ({"heater": [MICS, MICS | {"name": "g"}]}, "output 0 of the pca9685"),
        ({"heater": [MICS | {"volts": 2.5}]}, "above its limit of 2.4 V"),
        ({"heater": [MICS | {"volts": 2.5, "max_volts": 3}]}, "above its limit of 2.4 V"),
        ({"heater": [MICS | {"part": "MiCS-5121", "volts": 5, "max_volts": 5}]}, "would destroy"),
        ({"heater": [MICS | {"part": "tgs2600"}]}, "state `max_volts`"),
        ({"heater": [MICS | {"full_scale_volts": 2}]}, "must reach the drive of 2.4 V"),
        ({"heater": [MICS | {"part": "mq136x"}]}, "did you mean 'mq136'?"),
        ({"accel": {"chip": "adxl345", "rate_hz": 800}}, "not possible on this bus; use 25, 50, 100, 200"),
        ({"mqtt": {"ca_file": "ca.pem"}}, "set tls = true"),
        ({"mqtt": {"prefix": "a/#"}}, "no safe topic"),
        *(({"node": name}, "cannot go into a topic") for name in ("a/b", "+", "#", "", "$SYS", "a b", "a\n")),
        ({"simulation": {"fault": [{"target": "adc0", "kind": "stuck", "at_s": 1}]}}, "adc0 can have unplugged"),
    ],
)
def test_a_mistake_is_named_with_its_key_and_its_cure(tmp_path, sections, expected):
    assert expected in problem(tmp_path, **sections)


def test_report_6_the_load_must_be_stated_and_in_ohms(tmp_path):
    unstated = {key: value for key, value in sensor("a", 0).items() if key != "load_ohms"}
    assert "mox[1].load_ohms: this key is required" in problem(tmp_path, mox=[unstated])
    assert "greater than or equal to 100, not 10" in problem(tmp_path, mox=[sensor("a", 0, load_ohms=10)])


@pytest.mark.parametrize(("conversion_hz", "carrier"), [(128, "the converter 'adc0'"), (860, "bus 1")])
def test_a_rate_that_cannot_be_carried_is_refused_with_one_that_can(tmp_path, conversion_hz, carrier):
    adcs = [{"name": f"adc{k}", "address": 0x48 + k, "conversion_hz": conversion_hz} for k in range(4)]
    rig = {"adc": adcs, "mox": [sensor(f"s{k}", k % 4, adc=f"adc{k // 4}") for k in range(16)]}
    message = problem(tmp_path, rate_hz=60, **rig)
    assert carrier in message
    fitting_hz = float(re.search(r"([\d.]+) Hz would fit", message)[1])
    assert load_config(write_config(tmp_path, rate_hz=fitting_hz, **rig)).rate_hz == fitting_hz
    assert carrier in problem(tmp_path, rate_hz=fitting_hz + 0.2, **rig)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_the_same(tmp_path, encoding):
    path = write_config(tmp_path)
    clean = load_config(path)
    path.write_bytes(f"# 22 °C\n{path.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert load_config(path) == clean


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('node = "a"\nrate_hz = 4,5', "line 2"),
        ('node = "a"\n[mox]\nname = "b"', "write [[mox]]"),
        ("#" * 2_000_000, "1 MiB"),
    ],
    ids=["syntax", "brackets", "size"],
)
def test_a_bad_file_ends_the_command_with_status_2(tmp_path, text, expected):
    (tmp_path / "moxd.toml").write_text(text)
    assert expected in moxd("run", "--config", tmp_path / "moxd.toml", status=2)


def test_init_writes_a_file_that_works_with_every_example_switched_on_and_never_overwrites(tmp_path):
    moxd("init", cwd=tmp_path)
    path = tmp_path / "moxd.toml"
    assert not load_config(path).simulates_anything
    path.write_text(edited := re.sub(r"^# (\[|\w+ = )", r"\1", path.read_text(), flags=re.MULTILINE))
    config = load_config(path)
    assert all([config.heater, config.pid, config.climate, config.accel, config.recording.enabled])
    assert "exists" in moxd("init", cwd=tmp_path, status=2)
    assert path.read_text() == edited
