"""For the installer: `python -m daemon.service.precompile FILE` fills numba's cache with what the service will need.

It does so whatever the configuration holds, but exits with 2 if the service could not start with it. With --or-stop
after FILE, it then exits at once.
"""

import sys
from pathlib import Path

from daemon.config.load import load_config
from daemon.config.model import Config
from daemon.errors import InputError
from daemon.service.compiling import compile_frugally
from daemon.service.setups import load_setup


def _precompile(path: Path, or_stop: bool) -> int:
    config, problem = Config(node="any"), None
    try:
        config = load_config(path)
        load_setup(config)
    except InputError as error:
        problem = error
    if not (problem and or_stop):
        compile_frugally(config)
    if problem:  # only now, since compiling starts the process again
        print(problem, file=sys.stderr)
    return problem.exit_status if problem else 0


if __name__ == "__main__":
    sys.exit(_precompile(Path(sys.argv[1]), "--or-stop" in sys.argv[2:]))
