"""moxd installed as users install it. These need the package index, so `make test-install` runs them."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _lend_compiled_kernels(site_packages):
    """numba takes them only if its version and the installed source match. The installer's test compiles afresh."""
    for package in ("filters", "daemon"):
        for cached in (CHECKOUT / package).rglob("*.nb[ic]"):
            if (folder := site_packages / cached.parent.relative_to(CHECKOUT)).is_dir():
                shutil.copy(cached, folder)


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_outside_the_checkout(tmp_path, origin):
    if origin == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, CHECKOUT)
        requirement, expected = f"{next(tmp_path.glob('*.whl'))}[demo]", "mosquitto_sub"
    else:
        requirement, expected = f"git+{CHECKOUT.as_uri()}", "install the `demo` extra"
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", requirement)
    _lend_compiled_kernels(next(tmp_path.glob("venv/lib/python*/site-packages")))
    printed = run(tmp_path / "venv/bin/moxd", "demo", "--duration", 3, cwd=tmp_path)
    assert expected in printed
    assert "ppm (" in printed


@pytest.mark.parametrize("python", ["3.11", "3.13"])
def test_every_dependency_has_an_aarch64_wheel(tmp_path, python):
    """For bookworm and for trixie. Bookworm's C library is 2.36."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    platforms = [
        f"--platform=manylinux{each}_aarch64" for each in ("2014", *(f"_2_{minor}" for minor in range(17, 37)))
    ]
    options = ["--only-binary=:all:", f"--python-version={python}", f"--dest={tmp_path}", *platforms]
    run(sys.executable, "-m", "pip", "download", *options, *project["dependencies"], *extras["demo"], *extras["report"])
    assert list(tmp_path.glob("llvmlite-*aarch64.whl"))
