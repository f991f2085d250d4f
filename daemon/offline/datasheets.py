"""The curves of common parts, for those who would rather name a part than read points off its data sheet.

Each curve is the geometric mean of two separate readings of Hanwei's figure, which agree within 20 % in ppm at both
ends: the examples of MQSensorsLib (github.com/miguel5612/MQSensorsLib) and MQInfo.py of MQSpaceData
(github.com/abcdaaaaaaaaa/MQSpaceData.h). Their ratios for clean air agree within 1 %.
"""

import re
from typing import NamedTuple

from daemon.errors import InputError, suggestion


class _Sheet(NamedTuple):
    """Rs/R0 in clean air, and for each gas at the two ends of the figure."""

    clean_air: float
    ends_ppm: tuple[float, float]
    gases: dict[str, tuple[float, float]]


_SHEETS = {
    "mq2": _Sheet(
        9.8,
        (200, 10_000),
        {
            "lpg": (1.60, 0.273),
            "propane": (1.72, 0.283),
            "hydrogen": (2.10, 0.336),
            "ethanol": (2.90, 0.690),
            "co": (5.28, 1.51),
        },
    ),
    "mq3": _Sheet(60.0, (52, 5200), {"ethanol": (2.44, 0.123)}),  # 0.1 to 10 mg/L, at 20 °C
    "mq4": _Sheet(4.4, (200, 10_000), {"methane": (1.78, 0.441)}),
    "mq5": _Sheet(6.5, (200, 10_000), {"lpg": (0.692, 0.139), "methane": (0.950, 0.211)}),
    "mq6": _Sheet(10.0, (200, 10_000), {"lpg": (2.01, 0.373), "methane": (2.58, 0.540), "hydrogen": (5.53, 1.80)}),
    "mq8": _Sheet(70.0, (200, 10_000), {"hydrogen": (9.23, 0.0316)}),
    "mq135": _Sheet(
        3.6,
        (10, 200),
        {
            "ammonia": (2.56, 0.781),
            "ethanol": (1.89, 0.739),
            "co": (2.83, 1.32),
            "toluene": (1.54, 0.646),
            "acetone": (1.44, 0.596),
        },
    ),
}
_OTHER_NAMES = {"alcohol": "ethanol", "ch4": "methane", "h2": "hydrogen", "nh3": "ammonia", "carbonmonoxide": "co"}


def sheet_points(part: str, gas: str) -> dict[float, float]:
    """Rs/R0 by ppm. The point at 0 ppm is clean air."""
    part_key, gas_key = (re.sub(r"[\s_-]", "", name.casefold()) for name in (part, gas))
    gas_key = _OTHER_NAMES.get(gas_key, gas_key)
    if part_key not in _SHEETS:
        raise InputError(
            f"--part {part}: moxd has curves for {', '.join(_SHEETS)}. For another part, give points with --curve."
        )
    if gas_key in ("co2", "carbondioxide"):
        raise InputError(
            f"--gas {gas}: outdoor air already holds 400 ppm of it, and the sensor's reading there is taken as zero. "
            "What these parts follow in a room is other gases. Use an infrared sensor for CO2."
        )
    sheet = _SHEETS[part_key]
    if gas_key not in sheet.gases:
        raise InputError(
            f"--gas {gas}: moxd has no such curve for the {part}; {suggestion(gas_key, sheet.gases)} "
            "For another gas, give points with --curve."
        )
    return {0.0: sheet.clean_air, **dict(zip(sheet.ends_ppm, sheet.gases[gas_key], strict=True))}
