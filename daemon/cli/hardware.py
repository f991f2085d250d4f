"""init, check and heaters-off."""

from pathlib import Path
from typing import Annotated

import typer

from daemon.cli.options import ConfigFile
from daemon.errors import InputError, MoxdError, reason

_TEMPLATE = Path(__file__).parent.parent / "config" / "template.toml"
_MOST_OVER_SUPPLY_VOLTS = 0.3


def init(
    path: Annotated[Path, typer.Option("--config", "-c", "-o", metavar="FILE", help="Where to.")] = Path("moxd.toml"),
) -> None:
    """Write a commented configuration for real hardware."""
    try:
        with path.open("xb") as file:
            file.write(_TEMPLATE.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {reason(error)}. Choose another name with --config.") from None
    print(f"Wrote {path}. Edit it to match your wiring, then run: moxd check --config {path}")


def check(config: ConfigFile = Path("moxd.toml")) -> None:
    """Validate the configuration, and take a reading from every device. Heaters are left off."""
    from daemon.acquisition.manual import probe
    from daemon.acquisition.rig import Rig
    from daemon.clock import RealClock
    from daemon.config.load import load_config
    from daemon.mqtt.client import Credentials
    from daemon.service.setups import load_setup
    from daemon.storage.lock import holding
    from daemon.views.tables import Table, print_table

    settings, clock = load_config(config), RealClock()
    setup = load_setup(settings)
    Credentials(settings.mqtt)
    with holding(settings, config, create=False):
        rig = Rig(settings, clock)
        findings = [finding for device in rig.devices for finding in probe(device, clock)]
        rig.wires.close()
    rows = [
        [name, "ok", found]
        if isinstance(found, str)
        else [name, found.trouble.replace("_", " ").upper(), f"{found}; {found.cure}"]
        for name, found in findings
    ]
    simulated = " Some or all devices are simulated." if settings.simulates_anything else ""
    print_table(Table(f"{config} is valid.{simulated}", ["device", "state", "reading, or cure"], rows))
    supplies_volts = {adc.name: adc.supply_volts for adc in settings.adc}
    if risky := [
        mox.name for mox in settings.mox if mox.circuit_volts > supplies_volts[mox.adc] + _MOST_OVER_SUPPLY_VOLTS
    ]:
        print(f"\nWARNING: in strong gas these can exceed their converter's supply and damage it: {', '.join(risky)}")
    if uncalibrated := [name for name, fit in zip(setup.channels, setup.fits, strict=True) if not fit]:
        print(f"\nNo calibration, and so no ppm, for: {', '.join(uncalibrated)}")
    if failed := sum(not isinstance(found, str) for _, found in findings):
        raise MoxdError(f"{failed} of {len(findings)} checks failed.")


def heaters_off(config: ConfigFile = Path("moxd.toml")) -> None:
    """Switch every driven heater off, whatever state the daemon died in."""
    from daemon.acquisition.manual import switch_heaters_off
    from daemon.acquisition.wires import Wires
    from daemon.clock import RealClock
    from daemon.config.load import load_heaters

    settings, clock = load_heaters(config), RealClock()
    results = dict(switch_heaters_off(settings, Wires(settings, clock), clock))
    for heater in settings.heater:
        failure = results.get(heater.name)
        done = f"MAY STILL BE ON: {failure}; {failure.cure}" if failure else "off"
        print(f"{heater.name}: {done if heater.name in results else 'wired fixed, so it cannot be switched'}")
    if not settings.heater:
        print("The configuration has no heaters.")
    if any(results.values()):
        raise MoxdError("not every heater could be reached. Cut their power.")
