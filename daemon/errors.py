"""Errors that end a command with a message, not a traceback."""

import difflib
from collections.abc import Iterable


class MoxdError(Exception):
    """The work could not be done."""

    exit_status = 1


class InputError(MoxdError, ValueError):
    """Bad usage, configuration or input. The message names the file, the place and the cure."""

    exit_status = 2


def suggestion(name: str, valid: Iterable[str]) -> str:
    """The nearest valid name, or all of them if none is near."""
    valid = list(valid)
    if nearest := difflib.get_close_matches(name.lower(), valid, n=1, cutoff=0.5):
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(valid)}" if valid else "there are none"


def reason(error: OSError) -> str:
    return error.strerror or str(error)
