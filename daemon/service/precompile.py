"""For the installer: `python -m daemon.service.precompile FILE` fills numba's cache with what the service will need.

It does so whatever the configuration holds, but exits with 2 if the service could not start with it.
"""

import sys
from pathlib import Path

from daemon.config.load import load_config
from daemon.config.model import Config
from daemon.errors import InputError
from daemon.service.setups import compile_kernels, load_setup


def _precompile(path: Path) -> int:
    config, status = Config(node="any"), 0
    try:
        config = load_config(path)
        load_setup(config)
    except InputError as error:
        print(error, file=sys.stderr)
        status = error.exit_status
    compile_kernels(config)
    return status


if __name__ == "__main__":
    sys.exit(_precompile(Path(sys.argv[1])))
