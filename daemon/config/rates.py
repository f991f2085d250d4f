"""Can the converters and buses carry the rates that are asked of them?"""

import math
from collections import defaultdict
from collections.abc import Iterator

from daemon.config.model import Config
from daemon.devices.kind import Load

_MOST_LOAD = 0.9


def rate_problems(config: Config) -> list[str]:
    """An overloaded converter is named first, as mending it may mend its bus."""
    carriers = loads_by_carrier(config)
    converters = [found for each, loads in carriers.items() if isinstance(each, str) for found in _overload(loads)]
    return converters or [found for loads in carriers.values() for found in _overload(loads)]


def loads_by_carrier(config: Config) -> dict[int | str, list[Load]]:
    carriers = defaultdict(list)
    for _, _, device in config.devices:
        for load in device.loads(config):
            carriers[load.carrier].append(load)
    return carriers


def _overload(loads: list[Load]) -> Iterator[str]:
    total, carrier = sum(load.share for load in loads), loads[0].carrier
    shares = {
        (load.rate_key, load.rate_hz): sum(each.share for each in loads if each.rate_key == load.rate_key)
        for load in loads
        if load.rate_key
    }
    if total <= _MOST_LOAD or not shares:
        return
    (key, hz), share = max(shares.items(), key=lambda item: item[1])
    name, other_cure = (
        (f"the converter {carrier!r}", "raise its `conversion_hz`")
        if isinstance(carrier, str)
        else (f"bus {carrier}", "use a faster or a second bus")
    )
    fitting_hz = math.floor(10 * hz * (_MOST_LOAD - total + share) / share) / 10
    cure = f"{fitting_hz:g} Hz would fit, or {other_cure}" if fitting_hz > 0 else other_cure
    yield f"{key}: {hz:g} Hz would keep {name} busy {total:.0%} of the time; {cure}"
