"""Options that several commands share."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from daemon.errors import InputError
from daemon.storage.calibration import AccelUnit, Columns, Signal, TimeUnit
from daemon.text import printable

if TYPE_CHECKING:
    from daemon.logs.entries import Log


def positive(value: float | None) -> float | None:
    if value is not None and not 0 < value < math.inf:
        raise typer.BadParameter("it must be a number above zero")
    return value


def _log_option(*names: str, help: str, **more: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel="Reading the log", show_default=False, **more)


ConfigFile = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The configuration.")]
Duration = Annotated[float | None, typer.Option(metavar="S", callback=positive, help="Stop after this many seconds.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained page of the result.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE.png", help="Write the main picture alone.")]
Logs = Annotated[list[Path], typer.Argument(metavar="LOG...", help="CSV or other text, .lvm, .xlsx, or gzip.")]

Time = Annotated[str | None, _log_option(metavar="COL", help="The time column.")]
Rate = Annotated[float | None, _log_option(metavar="HZ", callback=positive, help="Rows a second, if it has no time.")]
TimeUnitOption = Annotated[TimeUnit | None, _log_option(help="The unit of a numeric time.")]
DayFirst = Annotated[bool | None, _log_option("--day-first/--month-first", help="How to read 01/02/2026.")]
Mox = Annotated[
    str | None, _log_option(metavar="COLS", help="Sensors: names, or numbers from 1, with commas. 2-9 too.")
]
SignalOption = Annotated[Signal | None, _log_option(help="What the sensor columns hold.")]
Separate = Annotated[bool, _log_option("--separate", help="The sensors do not share the same air.")]
Temperature = Annotated[str | None, _log_option(metavar="COL", help="Air temperature in °C.")]
Humidity = Annotated[str | None, _log_option(metavar="COL", help="Relative humidity in percent.")]
Accel = Annotated[str | None, _log_option(metavar="COLS", help="Accelerometer axes.")]
AccelUnitOption = Annotated[AccelUnit | None, _log_option(help="Their unit: g, or mm/s2 in Klipper's files.")]
Reference = Annotated[str | None, _log_option(metavar="COL", help="The true concentration in ppm.")]


def column_list(text: str | None) -> list[str] | None:
    if text is None:
        return None
    names: list[str] = []
    for name in filter(None, map(str.strip, text.split(","))):
        first, _, last = name.partition("-")
        span = first.isdecimal() and last.isdecimal() and len(last) < 4
        names += map(str, range(int(first), int(last) + 1)) if span else [name]
    if not names:
        raise InputError(f"{text!r} names no column. Give names or numbers, such as 2,3 or 2-9.")
    return names


def host_and_port(text: str) -> tuple[str, int | None]:
    host, colon, port = text.rpartition(":") if not text.endswith("]") else (text, "", "")
    if not colon:
        host, port = text, ""
    if not host or (colon and not (port.isdecimal() and 0 < int(port) < 65536)):
        raise InputError(f"--broker {text}: give HOST or HOST:PORT, such as localhost:1883.")
    return host.strip("[]"), int(port) if port else None


def source_name(paths: Sequence[Path]) -> str:
    return str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def note(text: str) -> None:
    print(printable(text), file=sys.stderr)


@contextmanager
def progress_bar(description: str, total: float) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes how much is done. It only shows on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(description, total=total)
        yield lambda done: progress.update(task, completed=done)


@contextmanager
def reading(
    paths: Sequence[Path], choices: Columns, reference: str | None, remembered: Columns | None = None
) -> Iterator["Log"]:
    """Open logs, and say aloud what was assumed and what was skipped."""
    from contextlib import ExitStack

    from daemon.logs.reader import open_log

    sizes = [path.stat().st_size if path.is_file() else 0 for path in paths]
    with ExitStack() as stack:
        with progress_bar("reading", sum(sizes)) as advance:
            log = stack.enter_context(
                open_log(
                    paths,
                    choices,
                    reference,
                    remembered,
                    lambda path, done: advance(sum(sizes[: paths.index(path)]) + done),
                )
            )
        for text in log.contents.notes:
            note(f"note: {text}")
        yield log
        for why, count in (+log.contents.skipped).items():
            note(f"note: {count} {'row' if count == 1 else 'rows'} {why}")
