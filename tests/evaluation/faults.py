"""Fault detection, false alarms, one-step prediction and the bootstrap's interval."""

import time

import numpy as np

import hwsim
from daemon.config.tuning import Tuning
from daemon.views.tables import Table
from filters import predict_kalman_grey, predict_plain_grey
from tests.support.piped import block_of, piped, replayed
from tests.support.recordings import staircase_files
from tests.support.runs import NAMES, paper_calibration, paper_trace, rms

DEADLINES_S = {"spike": 2, "step": 2, "stuck": 20, "noisy": 20, "drift": 300}
AFTER_S = 310
TRANSPORT_S = 10
ROOM_COLUMNS, ROADSIDE = list(map(str, range(2, 29))), ["4", "7", "9", "11", "12"]
ETHANOL = {"rate_hz": 18.5, "mox": list("345678"), "signal": "ohms"}
PREDICTED = ("room-array", "methane-staircase", "Warmup_CRB")
SEEDS = range(9000, 9048)  # for scoring only: once a threshold is tuned on them, move on to others


def fault_trial(kind, seed, on_a_step, calibrated):
    """Seconds until the right flag is on the right channel; the share of others flagged; the error ratio."""
    rng, profile = np.random.default_rng([seed, on_a_step]), hwsim.PAPER_PROFILES[seed % 4]
    emission = hwsim.paper_profile(profile, 500 + seed)
    fronts_s = np.cumsum([seconds for seconds, _ in emission.holds]) + TRANSPORT_S
    latest_s = emission.duration_s - AFTER_S
    at_s = rng.choice(fronts_s[fronts_s < latest_s]) + rng.uniform(0, 3) if on_a_step else rng.uniform(60, latest_s)
    at_s, channel = round(4 * at_s) / 4, int(rng.integers(8))
    size = 0.05 if kind == "noisy" else rng.choice([0.3, -0.3])
    fault = hwsim.Fault(NAMES[channel], kind, at_s - 0.01, size=size)
    start, end = int(4 * at_s), int(4 * (at_s + AFTER_S))
    trace = paper_trace(profile, 500 + seed, faults=[fault])
    run = piped(block_of(trace).rows(slice(end)), paper_calibration() if calibrated else None)
    named_s = run.time_s[start:][run.has(kind)[start:, channel]] - at_s
    ratio = np.nan
    if calibrated:
        healthy_ppm = piped(block_of(paper_trace(profile, 500 + seed)).rows(slice(end)), paper_calibration()).ppm
        ratio = rms((run.ppm - trace.ppm[:end])[start:]) / rms((healthy_ppm - trace.ppm[:end])[start:])
    others = np.delete(run.flagged, channel, axis=1) | run.has("other_gas")[:, None]
    return min(named_s, default=np.inf), others.mean(), ratio


def healthy_figures(run):
    """The share of readings flagged; of those inside the bootstrap's interval; and its median width.

    Feedback holds that interval to its coverage whatever the bootstrap does, so only the width can show a bad one.
    It is given over the width of the best fixed interval about the same forecasts, found in hindsight.
    """
    reading, low, high = (run.channels[key] for key in ("reading", "low", "high"))
    known, widths = np.isfinite(low), []
    for index in np.flatnonzero(known.any(axis=0)):
        samples = run.channels[known[:, index], index]
        hindsight = np.ptp(np.quantile(samples["level"] - samples["forecast"], [0.0125, 0.9875]))
        widths.append(np.median(samples["forecast_high"] - samples["forecast_low"]) / max(hindsight, 1e-9))
    flagged = (run.flagged & ~run.has("missing"))[np.isfinite(reading)]
    rounding = 1e-9 * np.abs(reading)  # a channel that never changes gets an interval of no width
    return flagged.mean(), ((low - rounding <= reading) & (reading <= high + rounding))[known].mean(), np.median(widths)


def simulated_health(seeds, calibration):
    traces = (paper_trace(hwsim.PAPER_PROFILES[seed % 4], 600 + seed) for seed in seeds)
    return np.mean([healthy_figures(piped(block_of(each), calibration, tuning=Tuning())) for each in traces], axis=0)


def real_runs(folder):
    """For each recording, its logs and the options that read them. Each log is replayed by itself."""
    ozone = sorted(folder.glob("ozone-colocation/captor17013*"))
    laser = {"mox": ["DIY_CH4"], "signal": "ppm"}
    return {
        "room-array": ([[folder / "room-array/Exp08.csv"]], {"mox": ROOM_COLUMNS, "signal": "ppm", "separate": True}),
        "methane-staircase": ([staircase_files(folder)], {"mox": ["2"], "signal": "volts"}),
        "methane-laser": ([[folder / "methane-laser/steps.csv"]], laser),
        "methane-field": ([[folder / "methane-field/runs.csv"]], laser),
        "ethanol-steps": ([[each] for each in sorted(folder.glob("ethanol-steps/*"))], ETHANOL),
        "ozone-colocation 17013": ([ozone], {"reference": "RefSt", "signal": "ohms"}),
        "roadside-year": ([[folder / "roadside-year/AirQualityUCI.csv"]], {"mox": ROADSIDE, "signal": "counts"}),
        "baijiu9": ([[folder / "user-logs/baijiu9.txt"]], {"signal": "ohms"}),
        "kornuit": ([sorted(folder.glob("user-logs/kornuit*"))], {"signal": "counts"}),
        "Warmup_CRB": ([[folder / "user-logs/Warmup_CRB.xlsx"]], {"signal": "volts"}),
    }


def real_health(logs, options):
    return [replayed(paths, **options) for paths in logs]


def prediction_errors(series):
    """MAPE in percent, MSE, mean absolute error and microseconds for each predictor, over columns of readings."""
    predictors = {
        "Kalman-grey": predict_kalman_grey,
        "plain GM(1,1)": predict_plain_grey,
        "last value": lambda x: np.roll(x, 1),
    }
    results = {}
    for name, predict in predictors.items():
        predict(series[:50, 0])
        began_s = time.perf_counter()
        errors = (np.column_stack([predict(column) for column in series.T]) - series)[15:]
        each_us = 1e6 * (time.perf_counter() - began_s) / series.size
        results[name] = (
            100 * np.mean(np.abs(errors) / series[15:]),
            np.mean(errors**2),
            np.mean(np.abs(errors)),
            each_us,
        )
    return results


def paper_protocol_millivolts(seeds):
    """400, 800 and 1200 ppm for 80 s each in still air at 5 Hz, across each sensor's load."""
    profile, load_ohms = (
        hwsim.Profile([(80, 400), (80, 800), (80, 1200)]),
        np.array([each.load_ohms for each in hwsim.PAPER_ARRAY]),
    )
    worlds = (hwsim.World(profile, seed=seed, turbulence=0, transport_s=0) for seed in range(seeds))
    return np.hstack([3300 * load_ohms / (load_ohms + world.record(240, 5).ohms) for world in worlds])


def _detection_rows(seeds):
    for kind, deadline_s in DEADLINES_S.items():
        for calibrated in (True, False):
            trials = [[fault_trial(kind, seed, on_a_step, calibrated) for seed in seeds] for on_a_step in (0, 1)]
            delays_s, others, ratios = np.moveaxis(trials, 2, 0)
            in_time = [f"{np.sum(each <= deadline_s)}/{len(seeds)}" for each in delays_s]
            cost = f"{ratios.mean():.2f} ({ratios.max():.2f})" if calibrated else "-"
            times = f"{np.median(delays_s):.2f} ({delays_s.max():.2f})"
            yield [kind, "yes" if calibrated else "no", f"{deadline_s}", *in_time, times, f"{others.mean():.3%}", cost]


def tables(folder):
    headings = [
        "fault",
        "calibrated",
        "deadline s",
        "in time",
        "on a gas step",
        "median (worst) s",
        "others flagged",
        "error ratio (worst)",
    ]
    yield Table("Simulated: one faulty channel of eight", headings, list(_detection_rows(SEEDS)))
    health = {
        "simulated, calibrated": [simulated_health(SEEDS, paper_calibration())],
        "simulated, uncalibrated": [simulated_health(SEEDS, None)],
    }
    series = {"paper's protocol, simulated (mV)": paper_protocol_millivolts(5)}
    for name, (logs, options) in real_runs(folder).items() if folder else ():
        runs = real_health(logs, options)
        if name == "Warmup_CRB":
            broken = [each.startswith("MQ-136") for each in runs[0].estimates.setup.channels].index(True)
            noisy = runs[0].has("noisy")[:, broken].mean()
            yield Table("Real: Warmup_CRB", ["channel", "samples flagged noisy"], [["MQ-136", f"{noisy:.1%}"]])
            runs[0].estimates.channels = np.delete(runs[0].channels, broken, axis=1)
        health[name] = list(map(healthy_figures, runs))
        if name in PREDICTED:
            series[name] = runs[0].channels["reading"] + 10 * (options["signal"] == "ppm")
    rows = [
        [name, f"{flagged.mean():.3%}", f"{flagged.max():.3%}", f"{held.mean():.1%}", f"{width.mean():.2f}"]
        for name, (flagged, held, width) in ((name, np.transpose(each)) for name, each in health.items())
    ]
    headings = ["data", "readings flagged", "in its worst log", "inside the 97.5 % interval", "its width"]
    yield Table("No fault injected", headings, rows)
    rows = [
        [data, name, f"{mape:.3f}", f"{mse:.3g}", f"{absolute:.3g}", f"{each_us:.2f}"]
        for data, readings in series.items()
        for name, (mape, mse, absolute, each_us) in prediction_errors(readings).items()
    ]
    yield Table("One-step prediction", ["data", "predictor", "MAPE %", "MSE", "mean absolute", "µs"], rows)
