"""The demo, `moxd watch`, and the view that they share."""

import json
import math
import re
import subprocess
import sys
from urllib.request import ProxyHandler, build_opener

import pytest
from rich.console import Console

from daemon.mqtt.embedded import free_port
from daemon.pipeline.frames import Setup
from daemon.views import live
from daemon.views.live import NodeView
from daemon.views.timeline import Point, Timeline
from tests.support.broker import Subscriber, listening, wait_for
from tests.support.nodes import MOXD, Virtual, gas, moxd, running, write_config

DEMO_LINE = re.compile(r"truth +([\d.]+) +raw +([\d.]+) +estimate +([\d.]+) ppm")


def on_screen(view):
    console = Console(width=90, record=True, quiet=False, file=None)
    with console.capture() as captured:
        console.print(view.panel(90))
    return captured.get()


@pytest.fixture
def said(tmp_path):
    simulation = {"gas": gas((30, 80)), "fault": [{"target": "tgs2611", "kind": "open", "at_s": 5}]}
    return Virtual(write_config(tmp_path, simulation=simulation)).run(12).heard


def test_the_demo_streams_through_its_own_broker_to_its_page_on_loopback_only():
    port, web_port = free_port(), free_port()
    command = [MOXD, "demo", "--port", str(port), "--web-port", str(web_port), "--duration", "9"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        wait_for(lambda: listening(port), patience_s=600)
        wait_for(lambda: listening(web_port))
        sockets = [line.split() for line in open("/proc/net/tcp")]  # noqa: SIM115, PTH123
        heard = Subscriber(port)
        state = heard.wait("moxd/demo/state")[0]
        heard.close()
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{web_port}/stream?node=demo") as stream:
            assert any(b'"presence":"live"' in line for line in stream)
        printed = demo.communicate()[0]
    for ending in (f":{port:04X}", f":{web_port:04X}"):
        assert [each[1] for each in sockets if each[1].endswith(ending) and each[3] == "0A"] == [f"0100007F{ending}"]
    assert (f"http://127.0.0.1:{web_port}/" in printed, listening(web_port)) == (True, False)
    assert (demo.returncode, len(state["channels"]), listening(port)) == (0, 8, False)
    assert f"mosquitto_sub -h 127.0.0.1 -p {port}" in printed
    truth, raw, estimate = map(float, DEMO_LINE.findall(printed)[-1])
    assert raw < 0.7 * truth
    assert estimate == pytest.approx(truth, rel=0.25)


def test_without_its_extra_the_demo_runs_and_says_how_to_get_a_broker():
    code = "import sys; sys.modules['iotcore'] = None; import daemon.__main__"
    printed = subprocess.check_output([sys.executable, "-c", code, "demo", "--duration", "2"], text=True)
    assert "install the `demo` extra" in printed
    assert DEMO_LINE.search(printed)


def test_watch_follows_a_node_and_says_when_it_is_offline(tmp_path, broker):
    with running(write_config(tmp_path, mqtt={"port": broker.port})):
        assert re.search(
            r"n1 +estimate +[\d.]+ ppm \(", moxd("watch", "--broker", f"127.0.0.1:{broker.port}", "--duration", 3)
        )
    assert moxd("watch", "n1", "-c", tmp_path / "moxd.toml", "--duration", 2).splitlines()[-1] == "n1  OFFLINE"
    assert "no broker at" in moxd("watch", "--broker", f"127.0.0.1:{free_port()}", "--duration", 1, status=1)


def test_the_panel_shows_the_estimate_each_channel_and_the_loop_until_they_are_stale(said, monkeypatch):
    view = NodeView("n1")
    for topic in ("state", "health"):
        view.receive(topic, json.dumps(said[topic][-1]).encode())
    for expected in (f"{said['state'][-1]['ppm']:.1f} ppm (", "degraded", "failed open", "loop 4 Hz, 0 missed", "█"):
        assert expected in on_screen(view)
    monkeypatch.setattr(live, "_LEAST_STALE_S", 0.0)
    assert "STALE" in on_screen(view)
    assert "ppm" not in on_screen(view)


def test_the_panel_says_what_to_do_about_a_fault_even_for_a_brief_node(said):
    view, state = NodeView("n1"), {key: value for key, value in said["state"][-1].items() if key != "channels"}
    view.receive("state", json.dumps(state).encode())
    assert "tgs2611: The sensor's circuit is open. Reseat" in on_screen(view)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"ppm": 0.0042, "ppm_low": 0.0031, "ppm_high": 0.0055}, "4.2 ppb (3.1 to 5.5)"),
        ({"ppm": 0.42, "ppm_low": 0.31, "ppm_high": 0.55}, "0.42 ppm (0.31 to 0.55)"),
        ({"status": "uncalibrated", "response": 1.5, "settled_response": None}, "1.50 x clean air"),
        (
            {
                "status": "uncalibrated",
                "settled_response": 2,
                "settled_response_low": 1.8,
                "settled_response_high": 2.3,
            },
            "2.00 x clean air (1.80 to 2.30)",
        ),
    ],
)
def test_a_reading_is_shown_in_a_unit_that_suits_it(said, changes, expected):
    view, empty = NodeView("n1"), {"settled_response_low": None}
    view.receive("state", json.dumps(said["state"][-1] | empty | changes).encode())
    assert expected in view.line()
    assert expected in on_screen(view)
    assert "█" in on_screen(view)


def test_a_strangers_messages_cannot_break_the_view_or_drive_the_terminal(said):
    view, state = NodeView("[/bold]\x1b[2J"), said["state"][-1]
    view.receive("state", json.dumps(state | {"gas": "[/red]\x1b]0;x\x07", "faults": ["\x1b[31m"]}).encode())
    junk = [
        b"",
        b"\xff",
        b"[]",
        b"{}",
        *(json.dumps(state | {key: bad}).encode() for key in state for bad in ([1], "x", None, 1e999)),
    ]
    for payload in [b"null", *junk]:
        for topic in ("state", "health"):
            view.receive(topic, payload)
        assert "\x1b" not in on_screen(view) + view.line()


def test_a_long_timeline_keeps_its_figures_and_every_brief_fault_in_bounded_memory():
    timeline = Timeline(Setup(channels=[]))
    for tick in range(100_000):
        timeline.add(Point(tick, 10, 13, 9 + 2 * (tick % 2), 17, math.nan), ["a:spike"] * (tick == 77_777))
    assert (timeline.rms_error_ppm, timeline.coverage, timeline.spans) == (3, 0.5, {"a:spike": [[77_777, 77_777]]})
    assert 4000 <= len(timeline.column("ppm")) <= 8000


def test_watch_fails_if_it_never_hears_its_node(broker):
    said = moxd("watch", "lab1", "--broker", f"127.0.0.1:{broker.port}", "--duration", 1, status=1)
    assert "heard nothing under moxd/lab1" in said
