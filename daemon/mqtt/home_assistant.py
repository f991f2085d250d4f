"""Home Assistant's device discovery, and a summary slow enough for its recorder."""

import math
from typing import Any, get_args

from daemon import __version__
from daemon.config.model import Config
from daemon.mqtt.encoding import encode
from daemon.mqtt.outbox import Message
from daemon.mqtt.payloads import State, Summary
from daemon.pipeline.words import Status

_DEVICE_CLASSES = {"co": "carbon_monoxide", "carbon monoxide": "carbon_monoxide"}
_NOT_ORGANIC = ("hydrogen", "h2", "ammonia", "nh3", "no2", "nitrogen dioxide", "h2s", "methane", "ch4")
_MOST_STATE_CHARACTERS = 255


class HomeAssistant:
    def __init__(self, config: Config, base: str) -> None:
        self._config = config
        self._base = base
        self._due_s = self._heard_s = -math.inf
        self._status: Status | None = None
        self._ppm: list[tuple[float, float, float]] = []

    def discovery(self) -> Message:
        """The summary follows at once, so that the new entities have a value."""
        config, identity = self._config, f"moxd_{self._config.node}"
        self._due_s = -math.inf
        components = {
            key: {
                "platform": "sensor",
                "unique_id": f"{identity}_{key}",
                "value_template": f"{{{{ value_json.{key} }}}}",
            }
            | {"expire_after": math.ceil(3 * max(config.home_assistant.period_s, 1 / config.rate_hz))}
            | details
            for key, details in self._sensors().items()
        }
        payload = {
            "device": {"identifiers": [identity], "name": config.node, "model": "moxd", "sw_version": __version__},
            "origin": {"name": "moxd", "sw_version": __version__},
            "state_topic": f"{self._base}/summary",
            "availability_topic": f"{self._base}/status",
            "components": components,
        }
        return Message(f"{config.home_assistant.prefix}/device/{identity}/config", encode(payload), retain=True)

    def summary(self, state: State, time_s: float) -> Message | None:
        """Call with every state. A change of status is told early, but never more than once a second."""
        ppm, low, high = (_or_nan(state[key]) for key in ("ppm", "ppm_low", "ppm_high"))
        period_s, gap_s, self._heard_s = self._config.home_assistant.period_s, time_s - self._heard_s, time_s
        if math.isnan(ppm) or gap_s > period_s:
            self._ppm.clear()  # what came before is stale
        if not math.isnan(ppm):
            self._ppm.append((ppm, low, high))
        if time_s < (self._due_s if state["status"] == self._status else self._due_s - period_s + 1):
            return None
        known = self._ppm or [(math.nan, math.nan, math.nan)]
        mean, mean_low, mean_high = (round(sum(column) / len(known), 2) for column in zip(*known, strict=True))
        self._due_s, self._status, self._ppm = time_s + period_s, state["status"], []
        summary = Summary(
            ppm=mean,
            ppm_peak=round(max(each[0] for each in known), 2),
            ppm_low=mean_low,
            ppm_high=mean_high,
            status=state["status"],
            faults=", ".join(state["faults"])[:_MOST_STATE_CHARACTERS] or "no faults",
            pid_ppm=state["pid"]["ppm"] if "pid" in state else None,
            celsius=state["climate"]["celsius"] if "climate" in state else None,
            percent_rh=state["climate"]["percent_rh"] if "climate" in state else None,
        )
        return Message(f"{self._base}/summary", encode(summary), perishable=True)

    def _sensors(self) -> dict[str, dict[str, Any]]:
        gas = self._config.gas.lower()
        measured = {"state_class": "measurement", "suggested_display_precision": 1}
        ppm: dict[str, Any] = measured | {"unit_of_measurement": "ppm"}
        if gas not in _NOT_ORGANIC:
            ppm["device_class"] = _DEVICE_CLASSES.get(gas, "volatile_organic_compounds_parts")
        sensors: dict[str, dict[str, Any]] = {
            "ppm": ppm | {"name": "Concentration"},
            "ppm_peak": ppm | {"name": "Peak concentration"},
            "ppm_low": ppm | {"name": "Lower bound", "enabled_by_default": False},
            "ppm_high": ppm | {"name": "Upper bound", "enabled_by_default": False},
            "status": {"name": "Status", "device_class": "enum", "options": list(get_args(Status))},
            "faults": {"name": "Faults", "entity_category": "diagnostic"},
        }
        if self._config.pid:
            sensors["pid_ppm"] = ppm | {"name": "PID"}
        if self._config.climate:
            sensors["celsius"] = measured | {"device_class": "temperature", "unit_of_measurement": "°C"}
            sensors["percent_rh"] = measured | {"device_class": "humidity", "unit_of_measurement": "%"}
        return sensors


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value
