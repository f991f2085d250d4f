"""Heater ratings of common MOX parts.

A figure that no source confirmed is named in `unconfirmed`, and is never used as a safety limit.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Part:
    """`most_volts` is None where no limit is confirmed. Nothing at or above `ruinous_volts` is ever allowed."""

    volts: float
    amps: float
    most_volts: float | None
    unconfirmed: tuple[str, ...]
    warmup_s: float = 180.0
    ruinous_volts: float = float("inf")


_LOOSE = ("volts", "amps", "limit", "warm-up")
_COMMON_MQ = ("mq2", "mq4", "mq5", "mq6", "mq8", "mq136", "mq137", "mq138")

# These need their heater switched between two voltages, and are read at one point of the cycle.
CYCLED_PARTS = ("mq7", "mq7b", "mq9", "mq9b", "mq307a", "mq309a", "tgs2442", "tgs2444", "tgs3870")

PARTS = {
    "tgs2600": Part(5.0, 0.042, None, ("volts", "limit", "warm-up")),
    "tgs2602": Part(5.0, 0.056, None, ("volts", "limit", "warm-up")),
    "tgs2611": Part(5.0, 0.056, None, ("volts", "limit"), warmup_s=150.0),
    "tgs2620": Part(5.0, 0.042, None, _LOOSE),
    "mics2710": Part(1.7, 0.026, 1.7, ("warm-up",), ruinous_volts=5.0),
    "mics5121": Part(2.4, 0.032, None, _LOOSE, ruinous_volts=5.0),
    "mics5135": Part(3.2, 0.032, None, _LOOSE, ruinous_volts=5.0),
    "mics5524": Part(2.4, 0.032, 2.4, ("warm-up",), ruinous_volts=5.0),
    "mics6814": Part(2.4, 0.032, None, _LOOSE, ruinous_volts=5.0),  # the hottest of its three heaters
    "mq3": Part(5.0, 0.156, 5.0, ("warm-up",)),
    "mq135": Part(5.0, 0.152, 5.1, ("warm-up",)),
    **dict.fromkeys(_COMMON_MQ, Part(5.0, 0.155, None, _LOOSE)),
}
