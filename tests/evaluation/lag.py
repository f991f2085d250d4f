"""Lag compensation in simulation: the paper's figure 14."""

import numpy as np

import hwsim
from daemon.pipeline.models import sensor_model
from daemon.views.tables import Table
from filters import filter_lag, static_ppm
from tests.support.runs import NAMES, paper_calibration, paper_trace, rms, training_traces

CLEAN_SAMPLES = 400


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
    table = figure_14(seeds=4)
    rows = [[profile, *(f"{value:.4f}" for value in row.values())] for profile, row in table.items()]
    rows.append(["of static", *(f"{value / table['mean']['static cubic']:.2f}" for value in table["mean"].values())])
    yield Table("Simulated: NRMSE of single sensors, fitted on three profiles", ["profile", *table["mean"]], rows)
