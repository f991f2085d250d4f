"""Home Assistant's device discovery."""

import math
import re
import unicodedata
from typing import Any, get_args

from daemon import __version__
from daemon.config.model import Config
from daemon.mqtt.encoding import encode
from daemon.mqtt.outbox import Message
from daemon.pipeline.frames import Setup
from daemon.pipeline.words import Status

_ORGANIC = "volatile_organic_compounds_parts"
_DEVICE_CLASSES = {
    **dict.fromkeys(("co", "carbonmonoxide"), "carbon_monoxide"),
    **dict.fromkeys(("co2", "carbondioxide"), "carbon_dioxide"),
    # Home Assistant has no class in ppm for these, and none of them is a VOC.
    **dict.fromkeys(
        ("h2", "hydrogen", "nh3", "ammonia", "ch4", "methane", "naturalgas", "o2", "oxygen", "o3", "ozone")
    ),
    **dict.fromkeys(("no", "no2", "nox", "n2o", "nitricoxide", "nitrogendioxide", "nitrousoxide", "cl2", "chlorine")),
    **dict.fromkeys(("h2s", "hydrogensulfide", "hydrogensulphide", "so2", "sulfurdioxide", "sulphurdioxide", "smoke")),
}
_PPB_DECIMALS = 3


def discovery(config: Config, setup: Setup) -> Message:
    identity, base = f"moxd_{config.node}", config.mqtt.base(config.node)
    common = {"platform": "sensor", "expire_after": math.ceil(3 * summary_period_s(config))}
    components = {
        key: common | {"unique_id": f"{identity}_{key}", "value_template": f"{{{{ value_json.{key} }}}}"} | details
        for key, details in _sensors(config, setup).items()
    }
    payload = {
        "device": {"identifiers": [identity], "name": config.node, "model": "moxd", "sw_version": __version__},
        "origin": {"name": "moxd", "sw_version": __version__},
        "state_topic": f"{base}/summary",
        "availability_topic": f"{base}/status",
        "components": components,
    }
    return Message(f"{config.home_assistant.prefix}/device/{identity}/config", encode(payload), retain=True)


def summary_period_s(config: Config) -> float:
    """A summary goes with a state, so it can come no oftener than they do."""
    return max(config.home_assistant.period_s, 1 / config.rate_hz, 1 / (config.mqtt.publish_hz or math.inf))


def _sensors(config: Config, setup: Setup) -> dict[str, dict[str, Any]]:
    ppm = _measured(_decimals(setup)) | {"unit_of_measurement": "ppm"}
    if device_class := _device_class(config.gas):
        ppm["device_class"] = device_class
    sensors: dict[str, dict[str, Any]] = {
        "ppm": ppm | {"name": "Concentration"},
        "ppm_peak": ppm | {"name": "Peak concentration"},
        "ppm_low": ppm | {"name": "Lower bound", "enabled_by_default": False},
        "ppm_high": ppm | {"name": "Upper bound", "enabled_by_default": False},
        "response": _measured(3) | {"name": "Response"},
        "response_peak": _measured(3) | {"name": "Peak response"},
        "settled_response": _measured(3) | {"name": "Settled response"},
        "phase": {"name": "Phase", "device_class": "enum", "options": ["rise", "recovery"]},
        "status": {"name": "Status", "device_class": "enum", "options": list(get_args(Status))},
        "faults": {"name": "Faults", "entity_category": "diagnostic"},
    }
    if config.pid:
        sensors["pid_ppm"] = ppm | {"name": "PID"}
    if config.climate:
        sensors["celsius"] = _measured(1) | {"device_class": "temperature", "unit_of_measurement": "°C"}
        sensors["percent_rh"] = _measured(1) | {"device_class": "humidity", "unit_of_measurement": "%"}
    return sensors


def _measured(decimals: int) -> dict[str, Any]:
    return {"state_class": "measurement", "suggested_display_precision": decimals}


def _decimals(setup: Setup) -> int:
    """Enough to show a thousandth of the calibrated range. The unit stays ppm, as a change would split the history."""
    if not setup.array or (setup.calibration and setup.calibration.basis == "puffs"):
        return _PPB_DECIMALS
    return max(3 - math.floor(math.log10(setup.array.highest_ppm)), 1)


def _device_class(gas: str) -> str | None:
    """`CO₂`, `Carbon dioxide` and `carbon_dioxide (CO2)` are one gas."""
    name = re.sub(r"\(.*\)|[\W_]", "", unicodedata.normalize("NFKC", gas).lower())
    return _DEVICE_CLASSES.get(name, _ORGANIC)
