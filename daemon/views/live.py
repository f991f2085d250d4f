"""The live view of one node, built from its MQTT messages."""

import math
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from pydantic import TypeAdapter, ValidationError
from rich import box
from rich.console import Group, RenderableType
from rich.panel import Panel
from rich.table import Table
from rich.text import Text

from daemon.mqtt.payloads import Health, Loop, State
from daemon.text import printable
from daemon.views.tables import shown

Companions = Callable[[State], dict[str, float | None]]

_STATE, _HEALTH = TypeAdapter(State), TypeAdapter(Health)
_BARS = "▁▂▃▄▅▆▇█"
_HISTORY_STEP_S, _HISTORY_POINTS = 1.0, 300
_LEAST_STALE_S = 3.0
_STYLES = {"ok": "green", "warming_up": "cyan", "uncalibrated": "yellow", "degraded": "yellow", "failed": "red"}
_SERIES_STYLES = {"estimate": "bright_blue", "raw": "yellow"}


def pid_companion(state: State) -> dict[str, float | None]:
    return {"PID": state["pid"]["ppm"]} if "pid" in state else {}


class NodeView:
    """`companions` gives the other concentrations to show beside a state's estimate."""

    def __init__(self, name: str, companions: Companions = pid_companion) -> None:
        self.name = printable(name)
        self._companions = companions
        self._online: bool | None = None
        self._state: State | None = None
        self._loop: Loop | None = None
        self._values: dict[str, float | None] = {}
        self._history: dict[str, deque[float | None]] = {}
        self._received_s = self._charted_s = -math.inf
        self._period_s = 0.0

    def receive(self, topic: str, payload: bytes) -> None:
        """Anyone may publish to a broker, so a message that cannot be shown is dropped."""
        with suppress(ValidationError):
            if topic == "status":
                self._online = payload == b"online"
            elif topic == "health":
                self._loop = _HEALTH.validate_json(payload)["loop"]
            elif topic == "state":
                self._take_state(_STATE.validate_json(payload))

    def absence(self) -> str | None:
        """Why there is nothing current to show."""
        age_s = time.monotonic() - self._received_s
        if self._online is False:
            return "OFFLINE"
        if self._state is None:
            return "waiting for its first state"
        return f"STALE: nothing for {age_s:.0f} s" if age_s > max(_LEAST_STALE_S, 3 * self._period_s) else None

    def line(self) -> str:
        if (absence := self.absence()) or not (state := self._state):
            return f"{self.name}  {absence}"
        others = "".join(
            f"{name} {shown(value, '.1f'):>6}  " for name, value in self._values.items() if name != "estimate"
        )
        words = " ".join([state["phase"] or "-", _status(state), *state["faults"]])
        return printable(f"{state['time'][11:19]}  {self.name}  {others}estimate {_estimate(state)}  {words}")

    def panel(self, width: int) -> RenderableType:
        if (absence := self.absence()) or not (state := self._state):
            last = f"\nlast heard at {printable(self._state['time'][11:19])} UTC" if self._state else ""
            return Panel(Text.assemble((absence or "", "bold red"), last), title=Text(self.name), border_style="red")
        headline = Text.assemble(
            (f"{printable(state['gas'])}  {_estimate(state).strip()}", "bold"),
            f"   {printable(state['phase'] or '')}   ",
            (printable(_status(state)), _STYLES.get(state["status"], "")),
        )
        parts: list[RenderableType] = [
            headline,
            "",
            self._charts(width - 22),
            "",
            _channels(state),
            _instruments(state),
            self._timing(),
        ]
        return Panel(Group(*parts), title=Text(self.name), border_style=_STYLES.get(state["status"], ""))

    def _take_state(self, state: State) -> None:
        self._state, self._values = state, {**self._companions(state), "estimate": state["ppm"]}
        now_s = time.monotonic()
        self._period_s, self._received_s = min(now_s - self._received_s, 600.0) if self._history else 0.0, now_s
        if now_s - self._charted_s >= 0.95 * _HISTORY_STEP_S:
            self._charted_s = now_s
            for name, value in self._values.items():
                known = value is not None and math.isfinite(value)
                self._history.setdefault(name, deque(maxlen=_HISTORY_POINTS)).append(value if known else None)

    def _charts(self, width: int) -> Table:
        recent = {name: list(values)[-max(width, 1) :] for name, values in self._history.items()}
        top = max([1.0, *(value for values in recent.values() for value in values if value is not None)])
        grid = Table.grid(padding=(0, 1))
        for name, values in recent.items():
            bars = "".join(" " if value is None else _BARS[round(7 * max(value, 0) / top)] for value in values)
            grid.add_row(name, f"{shown(self._values.get(name), '.1f'):>7}", Text(bars, _SERIES_STYLES.get(name, "")))
        return grid

    def _timing(self) -> Text:
        if not (loop := self._loop):
            return Text("loop: waiting for its health report", "dim")
        late, work = shown(loop["lateness_p99_ms"], ".2f"), shown(loop["work_mean_ms"], ".2f")
        return Text(
            f"loop {loop['rate_hz']:g} Hz, {loop['missed_ticks']:d} missed, late {late} ms (p99), work {work} ms", "dim"
        )


def _estimate(state: State) -> str:
    if state["ppm"] is None:
        return "no value"
    return f"{state['ppm']:6.1f} ppm ({shown(state['ppm_low'], '.1f')} to {shown(state['ppm_high'], '.1f')})"


def _status(state: State) -> str:
    left_s = state["warmup_left_s"]
    return f"{state['status']}" + (f", {left_s:.0f} s left" if left_s and state["status"] == "warming_up" else "")


def _channels(state: State) -> Table:
    table = Table("channel", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, header_style="dim")
    for heading in ("ppm", "ohms", "response"):
        table.add_column(heading, justify="right")
    table.add_column("phase", width=8)
    table.add_column("health")
    for name, channel in state["channels"].items():
        health = Text(printable(" ".join([channel["status"], *channel["faults"]])), _STYLES.get(channel["status"], ""))
        numbers = shown(channel["ppm"], ".1f"), shown(channel["ohms"], ",.0f"), shown(channel["response"], ".2f")
        table.add_row(Text(printable(name)), *numbers, Text(printable(channel["phase"] or "-")), health)
    return table


def _instruments(state: State) -> Text:
    parts = []
    if climate := state.get("climate"):
        parts.append(f"{shown(climate['celsius'], '.1f')} °C, {shown(climate['percent_rh'], '.0f')} %RH")
    if accel := state.get("accel"):
        parts.append({True: "vibrating", False: "no vibration", None: "vibration unknown"}[accel["vibrating"]])
    others = [fault for fault in state["faults"] if fault.partition(":")[0] not in state["channels"]]
    return Text.assemble("\n", "   ".join(parts), "   ", (printable(" ".join(others)), "red"))
