"""Talking the user through puffs of whatever vapour is at hand."""

import math
from collections.abc import Callable, Sequence

_WEAK_RESPONSE = 1.2  # the fit still works below this, but the sensor's own wander starts to count

_OPENING = """\
Put a few drops of spirit or hand gel on a tissue, and shut it in a jar, well away from the sensors.
Keep the liquid off them: they are hot inside. Strength and timing need not be exact, but make each change quickly.
Waiting for the sensors to warm up. From then, this takes {minutes:.0f} minutes."""


class PuffGuide:
    """It stands in for a gas source: any set point above zero is a puff. `responses` gives each channel's latest."""

    def __init__(
        self, set_points: Sequence[tuple[float, float]], duration_s: float, responses: Callable[[], Sequence[float]]
    ) -> None:
        ends_s = [*(at_s for at_s, _ in set_points[1:]), duration_s]
        self._holds_s = iter([end_s - at_s for (at_s, _), end_s in zip(set_points, ends_s, strict=False)])
        self._count = sum(ppm > 0 for _, ppm in set_points)
        self._responses = responses
        self._done = 0
        self._puffing = False
        print(_OPENING.format(minutes=math.ceil(duration_s / 60)), flush=True)

    def emit(self, ppm: float) -> None:
        seconds = f"{next(self._holds_s):.0f} s"
        if ppm > 0:
            self._done += 1
            text = f"\aPuff {self._done} of {self._count}: hold the open jar still by the sensors for {seconds}."
        elif self._puffing:
            text = f"\aShut the jar, take it away and fan the sensors. Then clean air for {seconds}.{self._remark()}"
        else:
            text = f"Leave the sensors in clean air for {seconds}."
        self._puffing = ppm > 0
        print(text, flush=True)

    def close(self) -> None:
        if self._puffing:
            print("Shut the jar and take it away.", flush=True)

    def _remark(self) -> str:
        strongest = max((max(each, 1 / each) for each in self._responses() if each > 0), default=1.0)
        if strongest < _WEAK_RESPONSE:
            return "\n  The sensors hardly noticed that one. Next time hold it closer, or add a few drops."
        return f"\n  Good: the strongest response was {strongest:.1f} times clean air's."
