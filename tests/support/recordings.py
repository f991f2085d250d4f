"""Other people's recordings, read from where MOXD_RECORDINGS points. None of them is part of the project."""

import os
from pathlib import Path

from daemon.logs.reader import open_log
from daemon.storage.columns import Columns


def recordings_folder():
    folder = os.environ.get("MOXD_RECORDINGS")
    return Path(folder) if folder and Path(folder).is_dir() else None


def read_frames(paths, **choices):
    with open_log(paths, Columns(**choices)) as log:
        return log.contents.channels, [entry.frame for entry in log.entries()]


def staircase_files(folder):
    return sorted((folder / "methane-staircase/AFC_data").glob("*.TXT"))


def split_laser(folder, into):
    """Calibrate on the rows before 13:01:45 and score on the rest."""
    header, *rows = (folder / "methane-laser/steps.csv").read_text().splitlines(keepends=True)
    paths = into / "before.csv", into / "after.csv"
    for path, wanted in zip(paths, (True, False), strict=True):
        path.write_text(header + "".join(row for row in rows if (row[11:19] < "13:01:45") == wanted))
    return paths
