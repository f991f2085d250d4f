"""The part of `calibrate` that fits gas sensors against a reference: a column, or plateaus."""

import itertools
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple

import typer

from daemon.cli.log_options import reading
from daemon.cli.options import note, positive, progress_bar, source_name
from daemon.errors import InputError
from daemon.storage.calibration import Calibration, ReferenceUnit
from daemon.storage.columns import Columns

if TYPE_CHECKING:
    from daemon.views.report import Pictures

_Timing = Literal["trace", "mean-before", "mean-after", "schedule", "plateaus"]


def _option(help: str, **more: Any) -> Any:
    return typer.Option(help=help, rich_help_panel="The reference", show_default=False, **more)


Kind = Annotated[
    _Timing | None,
    _option(
        "Its values are measured (trace), are averages up to or from their time (mean-before, mean-after), "
        "hold from then on (schedule) or held just before (plateaus).",
        metavar="KIND",
    ),
]
Unit = Annotated[ReferenceUnit | None, _option("Its unit, if its name has none. A mass also needs --gas.")]
MolarMass = Annotated[
    float | None, _option("Grams a mole, for a gas not known by name.", metavar="G", callback=positive)
]
Plateau = Annotated[
    list[str] | None,
    _option("In place of a column: the steady concentration at that time. Repeat it.", metavar="SECONDS=PPM"),
]


class Referenced(NamedTuple):
    column: str | None
    kind: _Timing | None
    plateaus: Sequence[tuple[float, float]]
    unit: ReferenceUnit | None
    gas: str | None
    molar_mass: float | None


def calibrate_referenced(
    logs: list[Path], choices: Columns, given: Referenced, paper_model: bool, separate: bool, pictures: "Pictures"
) -> Calibration:
    """Fit, print the tables and write the pictures."""
    from daemon.offline.calibrate_gas import STEPS_AFTER_THE_CHANNELS, fit_gas
    from daemon.offline.gathering import gather
    from daemon.offline.units import grams_per_mole, is_mass, reference_scale
    from daemon.views.fits import gas_tables, held_out_timeline
    from daemon.views.tables import print_table

    if given.plateaus and given.unit:
        raise InputError("--plateau is always in ppm. Leave out --reference-unit.")
    source, steps = source_name(logs), itertools.count(1)
    with reading(logs, choices, given.column) as log:
        if not log.contents.channels:
            raise InputError(f"{source}: it has no gas sensors. For an accelerometer, give --drive-g.")
        stated, mass = log.contents.reference_unit, given.molar_mass
        if stated and given.unit and stated != given.unit:
            raise InputError(f"{source}: the reference says that it is in {stated}. Leave out --reference-unit.")
        if is_mass(stated or given.unit) and given.gas and not mass:
            mass = grams_per_mole(given.gas)
        scale = reference_scale(stated, given.unit, mass)
        data = gather(log, source, given.kind, given.plateaus, reference_scale=scale)
    if data.rows_left_out:
        note(f"note: {data.rows_left_out} rows left out, in runs that have no reference or are too short to fit")
    columns = log.contents.columns.model_copy(update={"accel": None})
    with progress_bar("fitting", len(log.contents.channels) + STEPS_AFTER_THE_CHANNELS) as advance:
        fit = fit_gas(
            data, columns, source, paper_model=paper_model, separate=separate, progress=lambda: advance(next(steps))
        )
    for table in (tables := gas_tables(fit)):
        print_table(table)
    if pictures:
        remark = "Each stretch is estimated by a calibration that did not see it"
        pictures.write(held_out_timeline(fit), f"Calibration from {Path(source).name}", remark, tables)
    of_gas = f" of {given.gas}" if given.gas else ""
    return fit.calibration.model_copy(
        update={
            "basis_note": f"The ppm{of_gas} is fitted to {given.column or 'the stated concentrations'}.",
            "made": None if data.ended_unix_s is None else datetime.fromtimestamp(round(data.ended_unix_s), UTC),
            "reference_unit": given.unit,
            "grams_per_mole": mass,
        }
    )
