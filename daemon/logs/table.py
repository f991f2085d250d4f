"""A file as a table of cells, once its layout is known."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from daemon.logs.cells import is_missing
from daemon.logs.sources import Progress, read_lines

ARDUINO_STAMP = re.compile(r"^(\d\d:\d\d:\d\d\.\d{3}) -> ")
LABEL = re.compile(r"\s*([A-Za-z_][\w-]*)\s*[:=]\s*(.+)")


@dataclass
class Table:
    """`head` holds the first rows of data. Columns with no name are called col1, col2 and so on."""

    path: Path
    separator: str
    labelled: bool = False  # cells look like `mq2:512`, as for Arduino's serial plotter
    decimal: str = "."
    names: list[str] = field(default_factory=list)
    head: list[list[str]] = field(default_factory=list)
    first_line: int = 1
    header: list[str] = field(default_factory=list)  # as it stands in the file, where it may come again
    sample_step_s: float | None = None  # from LabVIEW's preamble

    def cells(self, line: str) -> list[str]:
        line = line.rstrip("\r\n\x1a").replace("\0", "").lstrip("\ufeff")
        if stamp := ARDUINO_STAMP.match(line):
            return [stamp[1], *self.cells(line[stamp.end() :])]
        if '"' in line:
            cells = next(csv.reader([line.strip(" ")], delimiter=self.separator, skipinitialspace=True), [])
        else:
            cells = line.split(None if self.separator == " " else self.separator)
        return [found[2] if (found := LABEL.fullmatch(cell)) else cell for cell in cells] if self.labelled else cells

    def rows(self, progress: Progress = lambda _: None) -> Iterator[tuple[int, list[str], bool]]:
        """Each row's line number, its cells, and whether its line was ended."""
        for number, line in enumerate(read_lines(self.path, progress), 1):
            if number >= self.first_line and not line.lstrip().startswith("#"):
                cells = self.cells(line)
                if "".join(cells).strip() and cells != self.header:
                    yield number, cells, line.endswith("\n")

    def column(self, index: int) -> list[str]:
        """The head's cells in one column, less the missing ones."""
        return [row[index].strip() for row in self.head if index < len(row) and not is_missing(row[index])]
