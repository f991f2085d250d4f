"""From an estimate to the bytes of a `state`."""

import math
from datetime import UTC, datetime
from typing import Any, cast

import numpy as np
from pydantic_core import to_json

from daemon.acquisition.rig import Rig
from daemon.mqtt import payloads
from daemon.pipeline.frames import CHANNEL, Estimate, Setup, phase_of
from daemon.pipeline.signals import Floats
from daemon.pipeline.words import Status

_DIGITS = 6


def encode(payload: Any) -> bytes:
    """NaN, which stands for unknown inside moxd, leaves it as null."""
    return to_json(payload, inf_nan_mode="null")


def utc_text(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def estimate_fields(estimate: Estimate, setup: Setup) -> dict[str, Any]:
    ppm, ppm_low, ppm_high, p_rise = (
        _short(each) for each in (estimate.ppm, estimate.ppm_low, estimate.ppm_high, estimate.p_rise)
    )
    rows = _shortened(estimate.channels.view(np.float64).reshape(-1, len(CHANNEL.names or ()))).tolist()
    channels = map(_channel, rows, estimate.channel_status, estimate.channel_faults)
    return {
        "ppm": ppm,
        "ppm_low": ppm_low,
        "ppm_high": ppm_high,
        "phase": phase_of(estimate.p_rise),
        "p_rise": p_rise,
        "status": estimate.status,
        "faults": estimate.faults,
        "channels": dict(zip(setup.channels, channels, strict=True)),
    }


def device_fields(rig: Rig, estimate: Estimate, setup: Setup, unix_offset_s: float) -> dict[str, Any]:
    fields: dict[str, Any] = {"warmup_left_s": round(rig.warmup_left_s, 1)}
    if rig.heaters:
        fields["heaters"] = {name: _heater(rig, name) for name in rig.heaters}
    if rig.pid:
        fields["pid"] = payloads.Pid(ppm=rig.pid.ppm.peek(), faults=rig.pid.faults)
    if rig.climate:
        celsius, percent_rh = rig.climate.celsius_and_rh.peek()
        fields["climate"] = payloads.Climate(celsius=celsius, percent_rh=percent_rh, faults=rig.climate.faults)
    if accel := rig.accel:
        axes = [cast(payloads.Axis, dict(zip(axis._fields, map(_short, axis), strict=True))) for axis in estimate.axes]
        known = estimate.vibrating is not None
        fields["accel"] = payloads.Accel(
            time=utc_text(unix_offset_s + accel.sampled_s) if known else None,
            rate_hz=round(accel.sample_hz, 2) if known else None,
            overruns=accel.overruns,
            vibrating=estimate.vibrating,
            axes=dict(zip(setup.axes, axes, strict=True)),
            faults=accel.faults,
        )
    return fields


def _channel(row: list[float], status: Status, faults: tuple[str, ...]) -> payloads.Channel:
    ppm, ppm_low, ppm_high, p_rise, ohms, response, bias, estimate, low, high, expanded, standard, mean, _ = row
    return {
        "ppm": ppm,
        "ppm_low": ppm_low,
        "ppm_high": ppm_high,
        "phase": phase_of(p_rise),
        "p_rise": p_rise,
        "status": status,
        "faults": list(faults),
        "ohms": ohms,
        "response": response,
        "bias": bias,
        "uncertainty": {
            "estimate_ohms": estimate,
            "low_ohms": low,
            "high_ohms": high,
            "expanded_ohms": expanded,
            "standard_ohms": standard,
            "run_mean": mean,
        },
    }


def _heater(rig: Rig, name: str) -> payloads.Heater:
    heater, monitor = rig.heaters[name], rig.monitors.get(name)
    volts, amps, watts = monitor.volts_amps_watts.peek() if monitor else (None, None, None)
    faults = [*heater.faults, *filter(None, [*monitor.faults, monitor.fault] if monitor else [])]
    drive = None if heater.lost else round(heater.drive, 3)
    return payloads.Heater(drive=drive, volts=volts, amps=amps, watts=watts, faults=faults)


def _short(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}") if math.isfinite(value) else value


def _shortened(values: Floats) -> Floats:
    """`_short` for many values at once."""
    scale = 10.0 ** np.clip(_DIGITS - 1 - np.floor(np.log10(np.abs(values) + 1e-300)), 0, 20)
    return np.asarray(np.rint(values * scale) / scale)
