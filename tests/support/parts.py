"""The command line that the evaluation and the benchmarks share."""

import importlib
import os
import sys


def print_parts(package, parts, *arguments):
    """Print the tables of the parts named on the command line, or of all of them."""
    from daemon.views.tables import print_table

    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"no part {unknown.pop()!r}; choose from {', '.join(parts)}")
    for part in sys.argv[1:] or parts:
        for table in importlib.import_module(f"{package}.{part}").tables(*arguments):
            print_table(table)


os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads: as the moxd command does
