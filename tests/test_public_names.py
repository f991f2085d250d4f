"""What a release promises. A line may be added to public_names.txt, but never changed or removed."""

import importlib
import inspect
from pathlib import Path

import typer.main

from daemon.bench.scenario import Scenario
from daemon.cli import _app
from daemon.config.model import Config
from daemon.mqtt.payloads import json_schema
from daemon.sections import sections_in

PACKAGES = ("daemon", "drivers", "filters", "filters.dbn", "filters.identify", "hwsim")


def parameters(path, function):
    try:
        names = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return []
    return [f"{path}({position}: {name})" for position, name in enumerate(names) if not name.startswith("_")]


def python_names():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            path, thing = f"{package.__name__}.{name}", getattr(package, name)
            yield from parameters(path, thing) or [path]
            for member, value in vars(thing).items() if inspect.isclass(thing) else ():
                if not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, property)):
                    yield from parameters(f"{path}.{member}", value)[1:] or [f"{path}.{member}"]


def keys(path, model):
    for key, field in model.model_fields.items():
        inner = [each for section in sections_in(field.annotation) for each in keys(f"{path}.{key}", section)]
        yield from inner or [f"{path}.{key}"]


def public_names():
    commands = typer.main.get_command(_app).commands.items()
    options = [f"moxd {name} {option}" for name, command in commands for each in command.params for option in each.opts]
    payloads = [
        f"payload {name}.{key}" for name, schema in json_schema()["$defs"].items() for key in schema["properties"]
    ]
    return {*python_names(), *options, *keys("config", Config), *keys("scenario", Scenario), *payloads}


def test_the_public_surface_is_the_promised_one():
    promised = set(Path(__file__).with_name("public_names.txt").read_text().splitlines())
    assert promised - public_names() == set(), "these were promised to users"
    assert public_names() - promised == set(), "promise these in public_names.txt, or make them private"


if __name__ == "__main__":  # promise whatever is new
    path = Path(__file__).with_name("public_names.txt")
    path.write_text("".join(f"{name}\n" for name in sorted(public_names() | set(path.read_text().splitlines()))))
