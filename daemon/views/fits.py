"""What `moxd calibrate` shows of its result."""

import numpy as np

from daemon.offline.calibrate_gas import GasFit
from daemon.pipeline.frames import Setup
from daemon.storage.calibration import Calibration, ChannelCalibration
from daemon.views.tables import Table, shown
from daemon.views.timeline import Point, Timeline
from filters import static_response
from filters.sample import Z_95

_WORSE_BY = 1.1
_WORSE = "lag compensation made it worse: check --mox, --signal and the reference, or record more rises and falls"


def gas_tables(fit: GasFit) -> list[Table]:
    calibration, errors, worse = fit.calibration, [], []
    for (name, sensor), cost in zip(fit.sensors.items(), fit.array.removal_cost, strict=True):
        static, compensated = fit.error_ppm(sensor.held_out_static_ppm), fit.error_ppm(sensor.held_out_ppm)
        errors.append([name, shown(static), shown(compensated), shown(100 * (cost - 1), "+.1f", " %")])
        worse += [name] * (compensated > _WORSE_BY * static)
    if len(errors) > 1 and not calibration.separate:
        errors.append(
            ["(fused)", shown(fit.error_ppm(fit.static_ppm)), shown(fit.error_ppm(fit.array.held_out_ppm)), ""]
        )
    array = fit.array.array
    whole = [
        ["calibrated range", f"{shown(array.lowest_ppm)} to {shown(array.highest_ppm)} ppm"],
        [
            "95 % interval, median width",
            shown(
                2 * Z_95 * float(np.nanmedian(fit.array.held_out_deviation_ppm[np.isfinite(fit.array.held_out_ppm)])),
                unit=" ppm",
            ),
        ],
        ["it was fitted to hold", f"{100 * fit.coverage:.1f} % of the held-out errors"],
    ]
    headings = ["channel", "slope", "knee ppm", "rise s", "recovery s", "dead s", "tail", "per °C", "per %RH"]
    return [
        Table("Fit", headings, [[name, *_parameters(each)] for name, each in calibration.channels.items()]),
        Table(
            "RMS error on held-out data (ppm)",
            ["channel", "static curve", "lag compensated", "cost of removing it"],
            errors,
        ),
        Table("Range and interval", ["", ""], whole),
        caveats(calibration),
        Table("Check these", ["", ""], [[name, _WORSE] for name in worse]),
    ]


def accel_table(calibration: Calibration, peak_g: float) -> Table:
    rows = []
    for name, axis in calibration.axes.items():
        drift_mg = 1000 * (axis.a2 * peak_g**2 / 2 + 3 * axis.a4 * peak_g**4 / 8)
        a2, a4 = (
            f"{axis.a2:.3g} ± {axis.a2_uncertainty:.1g}",
            f"{axis.a4:.3g} ± {axis.a4_uncertainty:.1g}" if axis.a4 else "none seen",
        )
        rows.append([name, shown(axis.a0), shown(axis.a1, ".4f"), a2, a4, shown(1000 * axis.noise_g), shown(drift_mg)])
    return Table("Fit", ["axis", "a0 g", "a1", "a2 /g", "a4 /g³", "noise mg", "drift at this drive mg"], rows)


def caveats(calibration: Calibration) -> Table:
    rows = [[name, f"not calibrated: {why}"] for name, why in calibration.left_out.items()]
    for name, channel in calibration.channels.items():
        rows += [[name, f"{key} is not determined: {why}"] for key, why in channel.undetermined.items()]
    return Table("What the data could not determine", ["", ""], rows)


def held_out_timeline(fit: GasFit) -> Timeline:
    timeline = Timeline(Setup(channels=list(fit.sensors), calibration=fit.calibration))
    ppm, half_width = np.maximum(fit.array.held_out_ppm, 0.0), Z_95 * fit.array.held_out_deviation_ppm
    responses = np.exp([static_response(each.model, each.held_out_static_ppm) for each in fit.sensors.values()]).T
    columns = (
        fit.time_s,
        fit.truth_ppm,
        ppm,
        np.maximum(ppm - half_width, 0.0),
        ppm + half_width,
        fit.array.held_out_p_rise,
    )
    for row in zip(*columns, responses, strict=True):
        timeline.add(Point(*row))
    return timeline


def _parameters(channel: ChannelCalibration) -> list[str]:
    tail = f"{channel.tail_share:.0%} at {channel.tail_s:.0f} s" if channel.tail_share else "-"
    times = (
        "unknown" if each is None else shown(round(each, 2))
        for each in (channel.rise_s, channel.recovery_s, channel.dead_time_s)
    )
    climate = (
        shown(100 * each or None, "+.2f", " %")
        for each in (channel.per_celsius + channel.air_per_celsius, channel.per_percent_rh + channel.air_per_percent_rh)
    )
    return [shown(channel.slope), shown(channel.knee_ppm), *times, tail, *climate]
