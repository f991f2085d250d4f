"""Lag compensation: the laser recording, and the paper's figure 14 in simulation."""

import tempfile
from pathlib import Path

import numpy as np

import hwsim
from daemon.logs.reader import open_log
from daemon.offline.calibrate_gas import fit_gas
from daemon.offline.gathering import gather
from daemon.offline.replay import Replay
from daemon.pipeline.models import sensor_model
from daemon.storage.columns import Columns
from daemon.views.tables import Table
from filters import filter_lag, static_ppm
from tests.support.recordings import split_laser
from tests.support.runs import NAMES, paper_calibration, paper_trace, rms, training_traces

LASER = Columns(mox=["DIY_CH4"], signal="ppm")
CLEAN_SAMPLES = 400


def laser_figures(folder):
    with tempfile.TemporaryDirectory() as scratch:
        before, after = split_laser(folder, Path(scratch))
        with open_log([before], LASER, "LGR_CH4") as log:
            calibration = fit_gas(gather(log, "laser", None, []), log.contents.columns, "laser").calibration
            line = np.polyfit(*_pairs(log)[1:], 1)
        with open_log([after], LASER, "LGR_CH4") as log:
            time_s, reading, truth = _pairs(log)
            runs = {way: getattr(Replay(calibration), way)(log, "laser") for way in ("live", "smoothed")}
            runs = {way: np.concatenate([step.estimates.array for step in steps]) for way, steps in runs.items()}
    figures = {"static line": (rms(np.polyval(line, reading) - truth), np.nan)}
    for way, run in runs.items():
        ppm, low, high = (np.interp(time_s, run["time_s"], run[each]) for each in ("ppm", "ppm_low", "ppm_high"))
        figures[way] = (rms(ppm - truth), np.mean((low <= truth) & (truth <= high)))
    return figures


def _pairs(log):
    """Each MOX sample's time and reading, and the laser at that time."""
    time_s, reading, laser = np.array([(e.frame.time_s, e.frame.readings[0], e.reference_ppm) for e in log.entries()]).T
    sampled, known = np.isfinite(reading), np.isfinite(laser)
    return time_s[sampled], reading[sampled], np.interp(time_s[sampled], time_s[known], laser[known])


def responses_of(trace):
    """Against the run's opening clean air, as in the paper."""
    return np.log(trace.ohms[:CLEAN_SAMPLES].mean(axis=0) / trace.ohms)


def static_cubics(traces):
    """The baseline to beat: for each sensor, the best cubic from response to ppm."""
    responses, truth = np.concatenate(list(map(responses_of, traces))), np.concatenate([each.ppm for each in traces])
    cubics = [np.polyfit(column, truth, 3) for column in responses.T]
    return lambda trace: np.column_stack(list(map(np.polyval, cubics, responses_of(trace).T)))


def figure_14(seeds):
    """NRMSE by profile and method, over the range of the truth, averaged over sensors and runs."""
    static = static_cubics(training_traces())

    def compensated(paper_model, **options):
        models = [sensor_model(paper_calibration(paper_model).channels[name]) for name in NAMES]
        return lambda trace: np.column_stack(
            [
                static_ppm(model, filter_lag(model, trace.time_s, response, **options).response)
                for model, response in zip(models, responses_of(trace).T, strict=True)
            ]
        )

    methods = {
        "static cubic": static,
        "hard switching": compensated(True, hard_switching=True),
        "aSLDS, paper's model": compensated(True),
        "aSLDS": compensated(False),
    }
    table = {}
    for number, profile in enumerate(hwsim.PAPER_PROFILES):
        traces = [paper_trace(profile, 100 + 10 * seed + number) for seed in range(seeds)]
        table[profile] = {
            name: np.mean([_nrmse(method(each), each.ppm) for each in traces]) for name, method in methods.items()
        }
    table["mean"] = {name: np.mean([row[name] for row in table.values()]) for name in methods}
    return table


def _nrmse(estimates, truth):
    return np.mean([rms(np.maximum(column, 0) - truth) for column in estimates.T]) / np.ptp(truth)


def tables(folder):
    if folder:
        figures = laser_figures(folder)
        rows = [
            [name, f"{error:.1f}", f"{error / figures['static line'][0]:.3f}", "-" if np.isnan(held) else f"{held:.1%}"]
            for name, (error, held) in figures.items()
        ]
        yield Table("Real: laser recording, held-out part", ["method", "RMS ppm", "of static", "coverage"], rows)
    table = figure_14(seeds=4)
    rows = [[profile, *(f"{value:.4f}" for value in row.values())] for profile, row in table.items()]
    rows.append(["of static", *(f"{value / table['mean']['static cubic']:.2f}" for value in table["mean"].values())])
    yield Table("Simulated: NRMSE of single sensors, fitted on three profiles", ["profile", *table["mean"]], rows)
