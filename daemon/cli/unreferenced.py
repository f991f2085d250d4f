"""The part of `calibrate` that needs no reference instrument: --puffs, --part, --gas and --curve."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from daemon.cli.log_options import reading
from daemon.cli.options import note, source_name
from daemon.errors import InputError, suggestion
from daemon.storage.calibration import Calibration
from daemon.storage.columns import Columns, channel_key

if TYPE_CHECKING:
    from daemon.views.report import Pictures

_Points = dict[float, float]

_EXPONENTS = (0.05, 4.0)  # data sheets go from about 0.1 to 2: anything far outside is a slip


def _option(*names: str, help: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="With no reference", show_default=False, **more)


Puffs = Annotated[bool, _option("--puffs", help="Learn the lags from a few puffs of anything.")]
Part = Annotated[
    list[str] | None, _option(metavar="[SENSOR:]PART", help="Take the ppm from this part's data sheet, such as mq135.")
]
Gas = Annotated[str | None, _option(metavar="NAME", help="The gas that the ppm is of, such as ethanol.")]
CurvePoints = Annotated[
    list[str] | None,
    _option(
        metavar="[SENSOR:]PPM=RATIO,...",
        help="Or from points of its Rs/R0 curve. The one at 0 ppm is clean air: 0=3.6,10=2.6,200=0.8.",
    ),
]


class Unreferenced(NamedTuple):
    puffs: bool
    parts: list[str] | None
    gas: str | None
    curves: list[str] | None


def calibrate_unreferenced(
    logs: list[Path],
    choices: Columns,
    given: Unreferenced,
    plateaus: Sequence[tuple[float, float]],
    separate: bool,
    pictures: "Pictures",
) -> Calibration:
    """Fit, print the tables and write the pictures. Any of `plateaus` above 0 ppm is a span gas."""
    from daemon.offline.calibrate_unreferenced import Evidence, fit_unreferenced
    from daemon.offline.gathering import gather
    from daemon.views.tables import print_table
    from daemon.views.unreferenced import response_timeline, unreferenced_tables

    source, sheets = source_name(logs), _sheets(given, has_span=any(ppm > 0 for _, ppm in plateaus))
    with reading(logs, choices, None) as log:
        columns = log.contents.columns.model_copy(update={"accel": None})
        if not log.contents.channels:
            raise InputError(f"{source}: it has no gas sensors. Name them with --mox.")
        if sheets and columns.signal not in ("ohms", "siemens", None):
            raise InputError(
                f"{source}: a data sheet's curve is of resistance, but these readings are {columns.signal}. "
                "Log ohms, as moxd's own recordings do."
            )
        evidence = Evidence(given.puffs, _by_channel(sheets, columns.mox or [], source), plateaus, given.gas)
        data = gather(log, source, None, [], referenced=False)
    fit = fit_unreferenced(data, columns, source, evidence, separate=separate)
    for table in (tables := unreferenced_tables(fit)):
        print_table(table)
    if pictures:
        title = f"Calibration from {Path(source).name}"
        pictures.write(response_timeline(fit.calibration, data), title, "With no reference", tables)
    return fit.calibration


def _sheets(given: Unreferenced, has_span: bool) -> dict[str, _Points]:
    """By the sensor that each names, which is empty for all the others."""
    from daemon.offline.datasheets import sheet_points

    if given.parts and not given.gas:
        raise InputError("--part also needs --gas, as a sensor has a curve for each gas.")
    sheets: dict[str, _Points] = {}
    for text in given.curves or ():
        sensor, _, points = text.rpartition(":")
        sheets.setdefault(sensor, {}).update(_point(each, text) for each in points.split(","))
    for sensor, points_given in sheets.items():
        _check_points(points_given, f"--curve{f' for {sensor}' if sensor else ''}", has_span)
    for text in given.parts or ():
        sensor, _, part = text.rpartition(":")
        if sensor in sheets:
            raise InputError(f"--part {text}: that is a second curve for one sensor. Name each, as in --part left:mq2.")
        sheets[sensor] = sheet_points(part, given.gas or "")
    return sheets


def _point(text: str, whole: str) -> tuple[float, float]:
    try:
        ppm, ratio = map(float, text.split("="))
    except ValueError:
        ppm = ratio = math.nan
    if not ((ppm == 0 or 1e-6 <= ppm <= 1e6) and 1e-6 <= ratio <= 1e6):
        raise InputError(f"--curve {whole}: give ppm and Rs/R0 with decimal points, such as 0=3.6,10=2.6,200=0.8.")
    return ppm, ratio


def _check_points(points: _Points, option: str, has_span: bool) -> None:
    from daemon.offline.curves import exponent_of

    if len(points.keys() - {0}) < 2:
        raise InputError(f"{option}: give at least two points in gas, such as 10=2.6,200=0.8.")
    if 0 not in points and not has_span:
        raise InputError(
            f"{option}: also give Rs/R0 in clean air, as the point at 0 ppm. If the sheet's R0 is the resistance in "
            "clean air, that is 0=1. If R0 is the resistance in a stated gas, read it off the line marked air."
        )
    ratios = [points[ppm] for ppm in sorted(points)]
    if len(set(ratios)) < len(ratios) or ratios not in (sorted(ratios), sorted(ratios, reverse=True)):
        raise InputError(
            f"{option}: Rs/R0 must only fall, or only rise, from clean air through the points. Check them."
        )
    if not _EXPONENTS[0] <= abs(exponent := exponent_of(points)) <= _EXPONENTS[1]:
        raise InputError(f"{option}: no sensor has an exponent of {exponent:.2g}. Give each point as PPM=RATIO.")


def _by_channel(sheets: dict[str, _Points], channels: Sequence[str], source: str) -> dict[str, _Points]:
    spellings = {channel_key(name): name for name in channels}
    named = {}
    for sensor in filter(None, sheets):
        if channel_key(sensor) not in spellings:
            raise InputError(f"{source}: it has no sensor {sensor!r}; {suggestion(sensor, channels)}")
        named[spellings[channel_key(sensor)]] = sheets[sensor]
    others = [name for name in channels if name not in named] if "" in sheets else []
    if len(others) > 1:
        note(f"note: one curve is taken for {', '.join(others)}. If they differ, name each: --part {others[0]}:mq2")
    return dict.fromkeys(others, sheets.get("", {})) | named
