"""A static curve from a data sheet, from a span gas, or from both; and how far such a curve can be trusted."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import optimize

from daemon.pipeline.signals import Floats
from filters import SensorModel, static_ppm, static_response
from filters.sensor import unwarp

# Figaro allows a TGS2602 an Rs/R0 of 0.15 to 0.5 in 10 ppm of ethanol: this factor either way from the middle.
UNIT_SPREAD = 1.8
USUAL_EXPONENT = 0.6

_WEATHER = 0.15  # of level: what about 10 °C does to an MQ-135, and nothing here corrects it
_SPAN_REACH = 2.0  # times the span gas: above this, `out_of_range` rises
# The 95 % edges of a curve through a span gas, as shares of the reading and of the span gas. They allow the exponent
# to be off by a quarter if a data sheet gave it, and to be anything from 0.35 to 1 if not.
_SHEET_AND_SPAN_EDGES, _SPAN_EDGES = (0.3, 0.12), (0.5, 0.25)


class Curve(NamedTuple):
    """`model` holds the curve alone. The 95 % interval reaches `share` of the reading and `floor_ppm` from it."""

    model: SensorModel
    highest_ppm: float
    share: float
    floor_ppm: float


def sheet_curve(points: Mapping[float, float]) -> Curve:
    """From Rs/R0 by ppm, with clean air at 0 ppm. Between two points the sheet is a straight line in logarithms."""
    known_ppm, ratios = np.array(sorted(item for item in points.items() if item[0] > 0)).T
    ppm = np.geomspace(known_ppm[0], known_ppm[-1], 20)
    response = math.log(points[0]) - np.interp(np.log(ppm), np.log(known_ppm), np.log(ratios))
    model = _through(ppm, response, exponent_of(points), may_bend=True)
    misfit = np.abs(np.log(static_ppm(model, response) / ppm)).max()
    factor = math.exp(math.hypot(math.log(UNIT_SPREAD) / exponent_of(points), misfit))
    return Curve(model, float(ppm[-1]), factor - 1, _weather_ppm(model))


def span_curve(responses: Mapping[float, float], sheet: Mapping[float, float] | None) -> Curve:
    """From the response by ppm. The sheet, if any, gives the shape and needs no point in clean air."""
    ppm, response = np.array(sorted(responses.items())).T
    if sheet and 0 in sheet:
        shape = sheet_curve(sheet).model
    elif sheet or len(ppm) == 1:
        shape = _curve(exponent_of(sheet) if sheet else math.copysign(USUAL_EXPONENT, response[-1]), 1.0)
    else:
        shape = _through(ppm, response, math.copysign(USUAL_EXPONENT, response[-1]), may_bend=False)
    knees_ppm = ppm / np.expm1([unwarp(each / shape.slope, shape.bend) for each in response])
    model = shape.changed(knee_ppm=math.exp(np.log(knees_ppm).mean()))
    share, floor = _SHEET_AND_SPAN_EDGES if sheet else _SPAN_EDGES
    return Curve(model, _SPAN_REACH * ppm[-1], share, max(floor * ppm[-1], _weather_ppm(model)))


def exponent_of(points: Mapping[float, float]) -> float:
    """The slope of conductance against ppm in logarithms: negative if resistance rises with gas."""
    ppm, ratios = np.log([item for item in points.items() if item[0] > 0]).T
    return -float(np.polyfit(ppm, ratios, 1)[0])


def _curve(slope: float, knee_ppm: float, bend: float = 0.0) -> SensorModel:
    return SensorModel(0.0, slope, knee_ppm, 1.0, 1.0, bend)


def _through(ppm: Floats, response: Floats, slope: float, *, may_bend: bool) -> SensorModel:
    def model(coded: Floats) -> SensorModel:
        return _curve(slope * math.exp(coded[0]), ppm[-1] * math.exp(coded[1]), coded[2] if may_bend else 0.0)

    def errors(coded: Floats) -> Floats:
        return np.append(static_response(model(coded), ppm) - response, 0.01 * coded[[0, 2]])  # the plainest that fits

    knee = float(np.clip(-abs(response[-1] / slope), -24, 4))
    return model(optimize.least_squares(errors, [0.0, knee, 0.0], bounds=([-1.5, -25, -0.1], [1.5, 5, 1.0])).x)


def _weather_ppm(model: SensorModel) -> float:
    return float(static_ppm(model, np.array([math.copysign(_WEATHER, model.slope)]))[0])
