"""The quick part of the table at the top of docs/accuracy.md."""

import numpy as np

from tests.evaluation import real
from tests.support.recordings import field_runs


def test_the_laser_recording(recordings, tmp_path):
    live = real.laser(recordings, tmp_path)
    assert live.error("moxd") <= 0.86 * live.error("static")
    assert live.coverage >= 0.85
    smoothed = real.laser(recordings, tmp_path, "--smooth")
    assert smoothed.error("moxd") <= 0.65 * live.error("static")


def test_the_whole_laser_recording_beats_static_on_its_folds_and_never_runs_away(recordings, tmp_path):
    folds, result = real.laser_whole(recordings, tmp_path)
    assert folds["moxd"] < folds["the static curve"]
    assert np.nanmax(result["ppm"]) <= 1.5 * np.nanmax(result["truth"])


def test_warming_in_the_field_is_not_taken_for_gas(recordings, tmp_path):
    *others, last = ([path] for path in field_runs(recordings, tmp_path))
    result = real.scores(others, [last], real.METHANE, real.IN_PPM)
    assert result.error("moxd") <= 1.1 * result.error("the reading as it is")


def test_ozone(recordings, tmp_path):
    result = real.ozone(recordings, tmp_path, 17013)
    assert result.error("moxd") <= 0.85 * result.error("least squares with climate")
    assert min(result.coverage, result.answered) >= 0.85


def test_the_dirty_ozone_nodes_wild_sensor_is_left_out(recordings, tmp_path):
    assert list(real.ozone(recordings, tmp_path, 17009).calibration.left_out) == ["sensor2.Sensor_O3"]


def test_the_roadside_year_is_as_good_as_published(recordings, tmp_path):
    for gas, published in (("CO", 0.51), ("NO2", 19.8)):
        assert real.roadside(recordings, tmp_path, gas).error("moxd", mean_absolute=True) <= published
