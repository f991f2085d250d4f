"""Tables of text, for the terminal and for reports alike."""

import math
from typing import NamedTuple

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from daemon.text import printable


class Table(NamedTuple):
    title: str
    headings: list[str]
    rows: list[list[str]]


def shown(value: float | None, pattern: str = ".3g", unit: str = "") -> str:
    if value is None or not math.isfinite(value):
        return "-"
    return f"{value:.0f}{unit}" if pattern.endswith("g") and abs(value) >= 1000 else f"{value:{pattern}}{unit}"


class Concentrations(NamedTuple):
    """The unit in which a range of concentrations reads best."""

    unit: str
    per_ppm: float

    @classmethod
    def up_to(cls, highest_ppm: float) -> "Concentrations":
        return cls("ppb", 1000.0) if 0 < highest_ppm < 1 else cls("ppm", 1.0)

    def number(self, ppm: float) -> str:
        return shown(self.per_ppm * ppm)

    def text(self, ppm: float) -> str:
        return shown(self.per_ppm * ppm, unit=f" {self.unit}")


def print_table(table: Table) -> None:
    """Into a pipe or a file it is never folded, so that it can be searched."""
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 400
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, show_header=any(table.headings))
    for heading in table.headings:
        grid.add_column(heading, overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console.print(Text(f"\n{printable(table.title)}", style="bold"), grid)
