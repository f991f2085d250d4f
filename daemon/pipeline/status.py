"""The one word that says how far an estimate can be trusted."""

from collections.abc import Sequence

from daemon.pipeline.frames import Heating
from daemon.pipeline.words import Status

_DOUBTS = frozenset({"step", "disagree", "drift"})
_WORKING = frozenset({"ok", "degraded", "uncalibrated"})


def channel_status(calibrated: bool, heating: Heating, usable: bool, faults: tuple[str, ...]) -> Status:
    if heating == "warming":
        return "warming_up"
    if not usable:
        return "failed"
    if not calibrated:
        return "uncalibrated"
    return "ok" if _DOUBTS.isdisjoint(faults) else "degraded"


def array_status(statuses: Sequence[Status], calibrated: Sequence[bool], warmed_up: bool) -> Status:
    """After the first warm-up, one sensor that heats up again only degrades the array."""
    that_count = {status for status, known in zip(statuses, calibrated, strict=True) if known} or set(statuses)
    if not warmed_up or that_count.isdisjoint(_WORKING):
        return "warming_up" if "warming_up" in statuses else "failed"
    if not any(calibrated):
        return "uncalibrated"
    return "ok" if that_count == {"ok"} else "degraded"
