"""Checks across sections: do the names refer to something, and is everything wired to one place only?"""

from collections.abc import Hashable, Iterable, Iterator

from daemon.config.model import Config
from daemon.config.simulation import OUTAGES, SENSOR_FAULTS
from daemon.errors import suggestion


def wiring_problems(config: Config) -> list[str]:
    if not (config.mox or config.accel):
        return ["there is nothing to measure: add an [[adc]] and a [[mox]]; `moxd init` writes an example"]
    names = [(f"{kind}[{k}]", each.name) for kind in ("adc", "mox", "heater") for k, each in _numbered(config, kind)]
    names += [(kind, kind) for kind in ("pid", "climate", "accel") if getattr(config, kind)]
    return [
        *_clashes(((key, name.lower(), f"the name {name!r}") for key, name in names), "rename one"),
        *_unknown_names(config),
        *_clashes(_inputs(config), "move one to a free input"),
        *_clashes(_outputs(config), "move one to a free output"),
        *_clashes(_addresses(config), "change the address pins of one, and its `address`"),
        *_impossible_faults(config),
    ]


def _numbered(config: Config, kind: str) -> enumerate:  # type: ignore[type-arg]
    return enumerate(getattr(config, kind), 1)


def _clashes(claims: Iterable[tuple[str, Hashable, str]], cure: str) -> Iterator[str]:
    owners: dict[Hashable, str] = {}
    for key, resource, description in claims:
        if owners.setdefault(resource, key) != key:
            yield f"{key}: {description} already belongs to {owners[resource]}; {cure}"


def _analog_users(config: Config) -> Iterator[tuple[str, str | None, int | None]]:
    yield from ((f"mox[{k}]", mox.adc, mox.input) for k, mox in enumerate(config.mox, 1))
    if config.pid and config.pid.kind == "analog":
        yield "pid", config.pid.adc, config.pid.input
    if config.accel and config.accel.chip == "adxl203":
        pins = enumerate(config.accel.inputs or (), 1)
        yield from ((f"accel.inputs[{k}]", config.accel.adc, pin) for k, pin in pins)


def _unknown_names(config: Config) -> Iterator[str]:
    adcs, heaters = [adc.name for adc in config.adc], [heater.name for heater in config.heater]
    for key, adc, _ in _analog_users(config):
        if adc not in adcs:
            yield f"{key}.adc: no [[adc]] is named {adc!r}; {suggestion(adc or '', adcs)}"
    for k, mox in enumerate(config.mox, 1):
        if mox.heater is not None and mox.heater not in heaters:
            yield f"mox[{k}].heater: no [[heater]] is named {mox.heater!r}; {suggestion(mox.heater, heaters)}"


def _inputs(config: Config) -> Iterator[tuple[str, Hashable, str]]:
    return ((key, (adc, pin), f"input {pin} of {adc!r}") for key, adc, pin in _analog_users(config))


def _outputs(config: Config) -> Iterator[tuple[str, Hashable, str]]:
    for k, heater in enumerate(config.heater, 1):
        if heater.drive != "fixed":
            place = heater.bus, heater.drive_address, heater.output
            yield f"heater[{k}]", place, f"output {heater.output} of the {heater.drive} at {heater.drive_address:#04x}"


def _addresses(config: Config) -> Iterator[tuple[str, Hashable, str]]:
    chips = [(f"adc[{k}]", adc.bus, adc.address) for k, adc in enumerate(config.adc, 1)]
    for k, heater in enumerate(config.heater, 1):
        if heater.drive != "fixed":  # heaters may share one chip
            chips.append((f"the heaters' {heater.drive}", heater.bus, heater.drive_address))
        if heater.monitor_address:
            chips.append((f"heater[{k}].monitor_address", heater.bus, heater.monitor_address))
    if config.climate:
        chips.append(("climate", config.climate.bus, config.climate.address))
    if config.accel and config.accel.chip == "adxl345":
        chips.append(("accel", config.accel.bus, config.accel.address))
    return ((key, (bus, address), f"address {address:#04x} on bus {bus}") for key, bus, address in chips)


def _impossible_faults(config: Config) -> Iterator[str]:
    kinds: dict[str, tuple[str, ...]] = {mox.name: SENSOR_FAULTS for mox in config.mox}
    kinds |= {adc.name: OUTAGES for adc in config.adc}
    kinds |= {each.name: ("open", "short", *(OUTAGES if each.drive != "fixed" else ())) for each in config.heater}
    if config.pid:
        kinds["pid"] = ("lamp_failure",) if config.pid.kind == "analog" else ("unplugged", "timeout", "garbage")
    if config.climate:
        kinds["climate"] = OUTAGES
    if config.accel and config.accel.chip == "adxl345":
        kinds["accel"] = OUTAGES
    for k, fault in enumerate(config.simulation.fault, 1):
        if fault.target not in kinds:
            yield f"fault[{k}].target: nothing is named {fault.target!r}; {suggestion(fault.target, kinds)}"
        elif fault.kind not in kinds[fault.target]:
            yield f"fault[{k}].kind: {fault.target} can have {', '.join(kinds[fault.target])}, but not {fault.kind}"
