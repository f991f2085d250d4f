"""The same two sensors, as each program and format has them."""

import datetime
import gzip
import io
import json

import numpy as np
import openpyxl
import pytest

from daemon.errors import InputError
from tests.support.logs import read

START = datetime.datetime(2025, 4, 22, 23, 58, 0, tzinfo=datetime.UTC)
ROWS = [(5 * k, 20_000 + 10 * (k * 7 % 13), 41_000 - 10 * (k * 5 % 11)) for k in range(40)]


def at(time_s, pattern="%FT%TZ"):
    return (START + datetime.timedelta(seconds=time_s)).strftime(pattern)


def unix(time_s, per_s=1):
    return round((START.timestamp() + time_s) * 1000) * per_s // 1000


def wide(header, line):
    """`line` makes the text for one row, of its time and both readings."""
    return "\n".join([*filter(None, [header]), *(line(*row) for row in ROWS), ""])


def timed(header, stamp):
    return wide(f"{header},mq2,mq135", lambda t, a, b: f"{stamp(t)},{a},{b}")


def in_turn(header, line, names=("mq2", "mq135")):
    """`line` makes the text for one reading, of its time, its sensor and its value."""
    return wide(header, lambda t, a, b: f"{line(t, names[0], a)}\n{line(t + 0.04, names[1], b)}")


def in_blocks(header, line, names=("mq2", "mq135"), between=""):
    blocks = ("\n".join(line(row[0], name, row[k]) for row in ROWS) for k, name in enumerate(names, 1))
    return f"{header}\n" + f"\n{between}".join(blocks) + "\n"


def state(t, a, b, **more):
    channels = {
        name: {"ppm": 3.5, "p_rise": 0.5, "ohms": ohms, "faults": []} for name, ohms in (("mq2", a), ("mq135", b))
    }
    channels["mq2"]["uncertainty"] = {"estimate_ohms": a + 1, "low_ohms": None}
    stamp = {
        "schema": 1,
        "boot": "5f3a",
        "seq": t,
        "time": at(t),
        "ppm": 3.5,
        "p_rise": 0.5,
        "faults": ["mq2:spike"] * (t % 2),
    }
    return json.dumps(stamp | {"channels": channels, "climate": {"celsius": 21.5, "percent_rh": 40}} | more)


def bosch(steps=1, indent=None):
    columns = [
        ("Sensor Index", "", "sensor_index"),
        ("Sensor ID", "", "sensor_id"),
        ("Time Since PowerOn", "Milliseconds", "timestamp_since_poweron"),
        ("Real time clock", "Unix Timestamp: seconds since Jan 01 1970. (UTC); 0 = missing", "real_time_clock"),
        ("Temperature", "DegreesCelcius", "temperature"),
        ("Pressure", "Hectopascals", "pressure"),
        ("Relative Humidity", "Percent", "relative_humidity"),
        ("Resistance Gassensor", "Ohms", "resistance_gassensor"),
        ("Heater Profile Step Index", "", "heater_profile_step_index"),
        ("Scanning Mode Enabled", "", "scanning_enabled"),
        ("Label Tag", "", "label_tag"),
        ("Error Code", "", "error_code"),
    ]
    block = [
        [
            k,
            770_000 + k,
            1000 * row[0] + 40 * k,
            unix(row[0]),
            30.5,
            990.1,
            31.2,
            ohms * (1 + n % steps),
            n % 10,
            1,
            0,
            0,
        ]
        for n, row in enumerate(ROWS)
        for k, ohms in enumerate(row[1:])
    ]
    config = {"heaterProfiles": [{"id": "heater_1", "timeBase": 140, "temperatureTimeVectors": [[320, 5]] * 10}]}
    described = [{"name": name, "unit": unit, "format": "float", "key": key} for name, unit, key in columns]
    body = {"dataColumns": described, "dataBlock": block}
    return json.dumps(
        {"configHeader": {"boardType": "board_8"}, "configBody": config, "rawDataBody": body}, indent=indent
    )


INFLUX = ",result,table,_start,_stop,_time,_value,_field,_measurement,host,room"
ESP_BOOT = (
    "ets Jul 29 2019 12:21:46\n\nrst:0x1 (POWERON_RESET),boot:0x13\nmode:DIO, clock div:1\nload:0x3fff0030,len:1184"
)
TIMES = {
    "date and time": timed("Date,Time", lambda t: at(t, "%F,%T")),
    "time before date": timed("Time,Date", lambda t: at(t, "%T,%d/%m/%Y")),
    "date and time apart": wide("Date,mq2,mq135,Time", lambda t, a, b: f"{at(t, '%F')},{a},{b},{at(t, '%T')}"),
    "dots in the time": timed("Date,Time", lambda t: at(t, "%d/%m/%Y,%H.%M.%S")),
    "dots in both": timed("Datum,Zeit", lambda t: at(t, "%d.%m.%y,%H.%M.%S")),
    "dots and no header": wide("", lambda t, a, b: f"{at(t, '%d.%m.%Y;%H.%M.%S')};{a};{b};;"),
    "dots in one cell": timed("time", lambda t: at(t, "%d/%m/%Y %H.%M.%S")),
    "dots alone": timed("time", lambda t: at(t, "%H.%M.%S")),
    "a midnight on the date": timed("Date,Time", lambda t: at(t, "%F 00:00:00,%T")),
    "twelve hours": timed("Date,Time", lambda t: at(t, "%m/%d/%Y,%I:%M:%S %p")),
    "month names": timed("Date,Time", lambda t: at(t, "%d-%b-%y,%T")),
    "no padding": timed("time", lambda t: at(t, "%Y/%-m/%-d %-H:%-M:%-S")),
    "digits apart": timed("date,time", lambda t: at(t, "%Y%m%d,%H%M%S")),
    "digits together": timed("stamp", lambda t: at(t, "%Y%m%d%H%M%S")),
    "compact iso": timed("stamp", lambda t: at(t, "%Y%m%dT%H%M%SZ")),
    "as in a file's name": timed("stamp", lambda t: at(t, "%F_%H-%M-%S")),
    "ctime": timed("when", lambda t: at(t, "%a %b %d %T %Y")),
    "a named zone": timed("created_at", lambda t: at(t + 3600 * (t < 50), "%F %T ") + ("CEST" if t < 50 else "CET")),
    "utc": timed("created_at", lambda t: at(t, "%F %T UTC")),
    "a column for each part": timed("year,month,day,hour,minute,second", lambda t: at(t, "%Y,%m,%d,%H,%M,%S")),
    "ros": timed("%time,field.header.seq,field.header.stamp", lambda t: f"{unix(t, 10**9)},{t // 5},{unix(t, 10**9)}"),
    "tsm": timed("tsm", lambda t: unix(t, 1000)),
    "ts": timed("ts", unix),
    "microseconds": timed("_time", lambda t: unix(t, 10**6)),
    "elapsed nanoseconds": timed("t_ns", lambda t: t * 10**9),
    "unix time under any name": timed("when", unix),
    "a unit in the cells": timed("time", lambda t: f"{1000 * t} ms"),
    "a date beside elapsed time": timed("date,elapsed_s", lambda t: f"2025-04-22,{t}"),
    "minutes beside a finer clock": timed("time,millis", lambda t: f"{at(t, '%F %H:%M')},{1000 * t}"),
    "a constant time first": timed("start_time,sample_time", lambda t: f"{at(0)},{at(t)}"),
}
LONG = {
    "home assistant": in_blocks("entity_id,state,last_changed", lambda t, name, v: f"sensor.{name},{v},{at(t)}"),
    "home assistant with other entities": in_blocks(
        "entity_id,state,last_changed\n"
        + "\n".join(f"binary_sensor.door,{'on' if k % 2 else 'off'},{at(k / 2)}" for k in range(400))
        + "".join(f"\nsensor.hall_temperature,21.5,{at(t + 1)}\nsensor.plug_power,{t},{at(t)}" for t, _, _ in ROWS),
        lambda t, name, v: f"sensor.hall_{name},{v},{at(t)}",
    ),
    "influx fields": in_blocks(
        f"#group,false,false,true,true,false,false,true,true,true,true\n#default,_result,,,,,,,,,\n{INFLUX}",
        lambda t, name, v: f",,{len(name)},{at(-9)},{at(999)},{at(t)},{v},{name},air,pi,hall",
        between=f"\n#group,false\n{INFLUX}\n",
    ),
    "influx tags": in_blocks(
        INFLUX, lambda t, name, v: f",,{len(name)},{at(-9)},{at(999)},{at(t)},{v},gas,air,pi,{name}"
    ),
    "influx 1": in_blocks("name,tags,time,value", lambda t, name, v: f"air,part={name},{unix(t, 10**9)},{v}"),
    "influx lines": in_turn("", lambda t, name, v: f"air,part={name} ohms={v}i,temp=21.5 {unix(t, 10**9)}"),
    "an index": in_turn("time_s,sensor_index,temperature,ohms", lambda t, k, v: f"{t},{k},21.5,{v}", (0, 1)),
    "an index in blocks": in_blocks("time_s,sensor,ohms", lambda t, k, v: f"{t},{k},{v}", (1, 2)),
    "a bare id": in_turn("time_s,id,ohms", lambda t, k, v: f"{t},{k},{v}", (17, 23)),
    "a node": in_turn("time_s,node,ohms", lambda t, k, v: f"{t},{k},{v}", (1, 2)),
    "parts in blocks": in_blocks("time_s,what,ohms", lambda t, name, v: f"{t},{name},{v}"),
    "elapsed time and no header": in_turn("", lambda t, name, v: f"{t},{name},{v}"),
    "a channel": in_turn("time_s;channel;reading", lambda t, k, v: f"{t};{k};{v}", (0, 1)),
    "any name": in_turn("time_s,which,r", lambda t, name, v: f"{t},{name},{v}", ("left", "right")),
    "any name in blocks": in_blocks("time,place,gas", lambda t, name, v: f"{at(t)},{name},{v}", ("hall", "attic")),
    "no header": in_turn("", lambda t, name, v: f"{at(t)},{name},{v}"),
    "an index and no header": in_turn("", lambda t, k, v: f"{at(t)},{k},{v}", (0, 1)),
    "a column of units": in_turn("time,name,value,unit", lambda t, name, v: f"{at(t)},{name},{v / 1000},kΩ"),
    "newest first": "time,sensor,value\n"
    + "".join(reversed(in_turn("", lambda t, name, v: f"{at(t)},{name},{v}").splitlines(keepends=True))),
    "columns change places": timed("time", at)
    .replace(f"{at(100)},", "time,mq135,mq2\n" + "".join(f"{at(t)},{b},{a}\n" for t, a, b in ROWS[20:]) + "@")
    .partition("@")[0],
}
JSON = {
    "flat": wide("", lambda t, a, b: json.dumps({"time": at(t), "mq2": a, "mq135": b, "rssi": -60, "ok": True})),
    "nested": wide("", lambda t, a, b: json.dumps({"ts": unix(t), "gas": {"mq2": {"ohms": a}, "mq135": {"ohms": b}}})),
    "an array": wide("", lambda t, a, b: json.dumps({"t": t, "seq": t // 5, "values": [a, b]})),
    "bare arrays": wide("", lambda t, a, b: json.dumps([unix(t), a, b])),
    "keys in any order": wide("", lambda t, a, b: json.dumps({"t": t, "mq2": a, "mq135": b}, sort_keys=t % 2 == 1)),
    "objects in any order": wide(
        "",
        lambda t, a, b: json.dumps(
            {"t": t, "sensors": [{"name": "mq2", "value": a}, {"name": "mq135", "value": b}][:: -1 if t % 2 else 1]}
        ),
    ),
    "a sensor a line": in_turn(
        "", lambda t, name, v: json.dumps({"t": t, "sensor": name, "value": v / 1000, "unit": "kOhm"})
    ),
    "a key a line": in_turn("", lambda t, name, v: json.dumps({"t": t, name: v})),
    "in a string": wide("", lambda t, a, b: json.dumps({"ts": unix(t), "payload": json.dumps({"mq2": a, "mq135": b})})),
    "in a cell": wide("time,node,payload", lambda t, a, b: f'{at(t)},pi,"{{""mq2"": {a}, ""mq135"": {b}}}"'),
    "in a cell, among semicolons": wide("time;payload", lambda t, a, b: f'{at(t)};{{"mq2": {a}, "mq135": {b}}}'),
    "in a cell, with backslashes": wide(
        "time,payload", lambda t, a, b: f"{at(t)},{json.dumps(json.dumps({'mq2': a, 'mq135': b}))}"
    ),
    "in a cell, with no quotes": wide("payload,time", lambda t, a, b: f'{{"mq2": {a}, "mq135": {b}}},{at(t)}'),
    "a board's line in a string": wide("", lambda t, a, b: json.dumps({"t": t, "line": f"MQ2: {a}, MQ135: {b}"})),
    "an array in a cell": wide("time,ohms", lambda t, a, b: f'{at(t)},"[{a}, {b}]"'),
    "after a stamp": wide("Booting", lambda t, a, b: f'{at(t, "%T")}.000 -> {{"mq2":{a},"mq135":{b}}}'),
    "as python prints it": wide("", lambda t, a, b: str({"time": at(t), "mq2": a, "mq135": b, "note": None})),
    "a topic each": in_turn("", lambda t, name, v: f'{at(t)} home/{name}/state {{"ohms": {v}}}'),
    "torn at both ends": '5": 3}\n' + wide("", lambda t, a, b: json.dumps({"t": t, "mq2": a, "mq135": b})) + '{"t": 2',
    "ros 2": wide("", lambda t, a, b: json.dumps({"stamp": {"sec": unix(t), "nanosec": 5}, "data": [a, b]})),
    "one array": json.dumps([{"t": t, "mq2": a, "mq135": b} for t, a, b in ROWS]),
    "one array, indented": json.dumps([{"t": t, "mq2": a, "mq135": b} for t, a, b in ROWS], indent=2),
    "one array, a record a line": "[\n"
    + ",\n".join(json.dumps({"t": t, "mq2": a, "mq135": b}) for t, a, b in ROWS)
    + "\n]",
    "objects, indented": wide("", lambda t, a, b: json.dumps({"t": t, "mq2": a, "mq135": b}, indent=2)),
    "thingspeak": json.dumps(
        {
            "channel": {"id": 9, "name": "air"},
            "feeds": [
                {"created_at": at(t), "entry_id": t // 5, "field1": str(a), "field2": str(b)} for t, a, b in ROWS
            ],
        }
    ),
    "home assistant's api": json.dumps(
        [
            [{"entity_id": f"sensor.mq{k}", "state": str(row[k]), "last_changed": at(row[0])} for row in ROWS]
            for k in (1, 2)
        ]
    ),
    "bosch": bosch(),
    "bosch, indented": bosch(indent="\t"),
    "bosch, never closed": bosch(indent=1).rstrip("]} \n") + "], [0, 77",
    "state": wide("", state),
    "state among other topics": wide(
        "moxd/pi/status online",
        lambda t, a, b: (
            f'moxd/pi/state {state(t, a, b)}\nmoxd/pi/health {{"schema": 1, "time": "{at(t)}", "ticks": 4}}'
        ),
    ),
    "state in mosquitto's json": wide(
        "",
        lambda t, a, b: json.dumps({"tst": at(t + 1), "topic": "moxd/pi/state", "qos": 0, "payload": state(t, a, b)}),
    ),
}
ESPHOME = "[{}][D][sensor:094]: '{}': Sending state {:.5f} kΩ with 2 decimals of accuracy"
LABELLED = {
    "arduino": in_turn("23:57:58.000 -> R0 = 10.2", lambda t, name, v: f"{at(t, '%T.%f')[:-3]} -> {name}: {v}"),
    "platformio": wide("--- Terminal on COM3", lambda t, a, b: f"{at(t, '%T')}.000 > mq2={a} mq135={b}"),
    "tera term": wide("", lambda t, a, b: f"[{at(t, '%F %T')}.000] MQ2: {a / 1000} kOhm, MQ135: {b / 1000} kOhm"),
    "minicom": wide(ESP_BOOT, lambda t, a, b: f"[{at(t, '%F %T')}] Sensor 1: {a} Ω | Sensor 2: {b} Ω"),
    "ctime": wide("", lambda t, a, b: f"[{at(t, '%a %b %d %T %Y')}] MQ2: {a}; MQ135: {b}"),
    "coolterm": wide("", lambda t, a, b: f"{at(t, '%F %T')}\tMQ2: {a}\tMQ135: {b}"),
    "python's logging": wide("", lambda t, a, b: f"{at(t, '%F %T')},000 - gas - INFO - MQ2: {a}, MQ135: {b}"),
    "the journal": wide("", lambda t, a, b: f"{at(t, '%b %d %T')} pi gas[412]: MQ2: {a}, MQ135: {b}"),
    "esp-idf": wide(ESP_BOOT, lambda t, a, b: f"\x1b[0;32mI ({1000 * t}) gas: mq2={a} mq135={b}\x1b[0m"),
    "its own clock": wide("", lambda t, a, b: f"Time: {1000 * t} ms, MQ2: {a}, MQ135: {b}, Status: OK"),
    "a bare clock first": wide("", lambda t, a, b: f"{t},mq2:{a},mq135:{b}"),
    "a line each": wide("", lambda t, a, b: f"millis = {1000 * t}\nMQ2 = {a}\nTemp = 21.5 *C\nMQ135 = {b}\n-----"),
    "the time on a line of its own": wide("", lambda t, a, b: f"{at(t, '%Y/%m/%d %T')}\nMQ2: {a}\nMQ135: {b}"),
    "a date and a time": wide("", lambda t, a, b: f"Date: {at(t, '%d/%m/%Y')} Time: {at(t, '%T')} MQ2: {a} MQ135: {b}"),
    "decimal commas": wide(
        "", lambda t, a, b: f"{at(t)} MQ2: {a / 1000:.2f} kΩ MQ135: {b / 1000:.2f} kΩ".replace(".", ",")
    ),
    "no colons": wide("", lambda t, a, b: f"{at(t, '%T')} MQ2 {a} ohm\tMQ135 {b} ohm"),
    "a name before each group": in_turn("", lambda t, name, v: f"{at(t)} {name}: raw=412 Rs={v}"),
    "a label that both use": in_turn("", lambda t, name, v: f"{at(t)} {name} raw: 412, Rs: {v}"),
    "a word before the labels": in_turn("", lambda t, name, v: f"{at(t)} {name} | Rs: {v} | V: 1.2", ("left", "right")),
    "arrows": in_turn("", lambda t, name, v: f"{at(t)} -> {name} -> {v}"),
    "a heading each": in_turn("", lambda t, name, v: f"{at(t)} --- {name} ---\n{at(t)} Rs: {v}"),
    "a sensor's name as a value": in_turn("", lambda t, name, v: f"time={at(t)} sensor={name} value={v}"),
    "cut off": wide("", lambda t, a, b: f"{at(t)} MQ2: {a}, MQ135: {b}") + f"{at(200)} MQ2: 20000, MQ135: 4",
    "bare numbers after a stamp": wide("mq2,mq135", lambda t, a, b: f"[{at(t, '%F %T')}] {a},{b}"),
    "bare numbers after a bare stamp": wide("", lambda t, a, b: f"{at(t, '%T')} {a}.0,{b}.0"),
    "units between spaces": wide("", lambda t, a, b: f"{at(t, '%T')} {a / 1000} kOhm {b / 1000} kOhm"),
    "topics": in_turn("", lambda t, name, v: f"{at(t)} home/air/{name} {v}"),
    "esphome": in_turn(
        "INFO Reading configuration\n[23:57:50][C][adc:097]: Update Interval: 5.0s\n[23:57:51][C][wifi:4]: Channel: 6",
        lambda t, name, v: (
            "\x1b[0;36m" + ESPHOME.format(at(t, "%T"), name, v / 1000) + "\x1b[0m\n"
            f"[{at(t, '%T')}][D][sensor:094]: 'WiFi Signal': Sending state -61.00000 dBm with 0 decimals of accuracy"
        ),
    ),
    "newer esphome": in_turn("", lambda t, name, v: f"[{at(t, '%T')}.000][D][sensor:135]: '{name}' >> {v} Ω"),
}
WAYS = {
    f"{kind}: {way}": text
    for kind, ways in {"time": TIMES, "long": LONG, "json": JSON, "labelled": LABELLED}.items()
    for way, text in ways.items()
}


@pytest.mark.parametrize("way", WAYS)
def test_every_format_reads_the_same(tmp_path, way):
    log = read(tmp_path, WAYS[way])
    readings = log.readings[:, ::-1] if way == "long: newest first" else log.readings
    np.testing.assert_allclose(np.column_stack([log.rows[:, 0], readings]), ROWS, atol=1e-5)
    assert log.signal == "ohms"
    assert "spread out" not in log.said


@pytest.mark.parametrize("way", WAYS)
def test_a_calibration_finds_its_sensors_again_in_a_file_saved_otherwise(tmp_path, way):
    """In other letter cases, encodings and line ends, by turns."""
    first, turn = read(tmp_path, WAYS[way]), len(way)
    text = (str.upper, str.lower)[turn % 2](WAYS[way].replace("\x1b[0", "@"))
    text = text.replace("@", "\x1b[0").replace("\n", ("\r\n", "\r")[turn % 3 == 0])
    content = (text.encode("utf-16"), text.encode("utf-8-sig"), gzip.compress(text.encode()))[turn % 3]
    np.testing.assert_array_equal(read(tmp_path, content, remembered=first.contents.columns).rows, first.rows)


@pytest.mark.parametrize(
    "clock",
    [
        lambda t: at(t, "%T"),
        lambda t: at(t, "%H.%M.%S"),
        lambda t: datetime.time.fromisoformat(at(t, "%T")),
        lambda t: datetime.datetime.fromisoformat(at(t, "1900-01-01T%T")),
        lambda t: datetime.timedelta(seconds=unix(t) % 86_400),
        lambda t: unix(t) % 86_400 / 86_400,
    ],
    ids=["text", "dots", "time", "on day one", "duration", "share of a day"],
)
def test_a_workbooks_date_and_time_are_one(tmp_path, clock):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Date", "Time", "mq2", "mq135"])
    for t, a, b in ROWS:
        book.active.append([datetime.datetime.fromisoformat(at(t, "%F")), clock(t), a, b])
    book.save(file)
    log = read(tmp_path, file.getvalue())
    np.testing.assert_allclose(log.rows, ROWS, atol=1e-5)
    assert (log.time_s[0], log.contents.epoch_unix_s) == (START.timestamp(), 0)


@pytest.mark.parametrize(
    "text",
    [
        wide("Warming up", lambda t, a, b: f"MQ2: {a}\nMQ135: {b}\n"),
        wide(ESP_BOOT, lambda t, a, b: f"MQ2: {a}, MQ135: {b}\nWiFi: connected"),
        in_turn("", lambda t, name, v: f"{name},{v}"),
        in_turn("", lambda t, k, v: f"Sensor {k}\nRs = {v}", (1, 2)),
        in_turn("", lambda t, name, v: f"home/{name} {v}"),
        in_turn("", lambda t, name, v: json.dumps({"sensor": name, "ohms": v})),
        in_turn("", lambda t, name, v: json.dumps({name: v})),
        in_turn("", lambda t, name, v: ESPHOME.format("", name, v / 1000)[2:]),
    ],
    ids=["labels", "chatter", "table", "headings", "topics", "json", "json keys", "esphome"],
)
def test_with_no_time_the_rate_is_each_sensors(tmp_path, text):
    np.testing.assert_allclose(read(tmp_path, text, rate_hz=0.2).rows, ROWS)


def test_a_state_gives_the_nodes_own_names_its_climate_and_its_reference(tmp_path):
    log = read(tmp_path, wide("", lambda t, a, b: state(t, a, b, pid={"ppm": t})), reference="pid_ppm")
    assert (log.channels, log.celsius[0], log.percent_rh[0], log.reference[1]) == (["mq2", "mq135"], 21.5, 40, 5)


def test_the_states_of_two_nodes_stay_apart(tmp_path):
    for line in (
        lambda t, a, b: f"moxd/hall/state {state(t, a, b)}\nmoxd/attic/state {state(t, b, a)}",
        lambda t, a, b: f"{state(t, a, b)}\n{state(t, b, a, boot='c0de')}",
    ):
        np.testing.assert_array_equal(read(tmp_path, wide("", line)).rows, [(t, a, b, b, a) for t, a, b in ROWS])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (lambda: JSON["flat"] + '{"a":' * 17 + "1" + "}" * 17, "line 41: its JSON nests over 16 deep"),
        (lambda: JSON["flat"] + '{"a":' + "[" * 50_000, "line 41: its JSON nests over 16 deep"),
        (lambda: '{"a":' * 200_000, "nests over 16 deep"),
        (lambda: JSON["flat"] + json.dumps({"v": [1] * 5000}), "line 41: it has over 4096 values"),
        (lambda: json.dumps([{"t": 1, "note": "x" * 500_000}]), "a record of over 100000 characters"),
        (lambda: JSON["one array, indented"].replace('"t": 50,', '"t": 5 0,'), "line 52: its JSON is damaged"),
        (lambda: json.dumps({"time": [1, 2, 3], "mq2": [4, 5, 6]}), "no array of records"),
        (lambda: wide("", lambda t, a, b: state(t, a, b, channels={})), 'mqtt.detail = "full"'),
    ],
)
def test_json_that_cannot_be_read_says_where_and_why(tmp_path, text, expected):
    with pytest.raises(InputError, match=expected):
        read(tmp_path, text())
