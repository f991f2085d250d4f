import re

import pytest
import typer.main
from typer.testing import CliRunner

from daemon.cli import _app


def help_of(*command):
    result = CliRunner().invoke(_app, [*command, "--help"], prog_name="moxd", env={"COLUMNS": "200"})
    assert result.exit_code == 0
    return re.sub(r"\x1b\[[\d;]*m", "", result.output)


@pytest.mark.parametrize("command", ["", *typer.main.get_command(_app).commands])
def test_help_names_no_python_type(command):
    assert re.findall(r"<(?:bool|str|int|float|path|list)\b|[{}]|BOOLEAN", help_of(*command.split()), re.I) == []


@pytest.mark.parametrize("usage", ["replay [OPTIONS] LOG...", "watch [OPTIONS] [NODE]", "run [OPTIONS]"])
def test_the_usage_line_is_what_one_would_type(usage):
    assert help_of(usage.split()[0]).strip().splitlines()[0].strip() == f"Usage: moxd {usage}"
