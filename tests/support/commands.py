"""The command line in this process, which saves loading the kernels for each call."""

import contextlib
import io

import numpy as np

from daemon.cli import _app
from tests.support.nodes import read_rows


def command(*arguments):
    """Returns all that it printed. Bad input raises InputError."""
    with contextlib.redirect_stdout(said := io.StringIO()), contextlib.redirect_stderr(said):
        _app(list(map(str, arguments)), standalone_mode=False)
    return said.getvalue()


def numbers(path, key):
    return np.array([float(row[key] or "nan") for row in read_rows(path)])
