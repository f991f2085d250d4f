"""The baseline, kept across restarts."""

import logging
from collections.abc import Collection
from pathlib import Path
from typing import Literal

from pydantic import NonNegativeFloat

from daemon.config.documents import Section, read_json, validated
from daemon.errors import InputError, reason
from daemon.storage.calibration import check_format
from daemon.storage.files import replacing, set_aside

VERSION = 2

_log = logging.getLogger(__name__)
_DAY_S = 86_400.0


class BaselineState(Section):
    """Each channel's level in clean air and its standard deviation; only of those that have been set.

    They were last checked `age_days` ago. Format 1 has no deviations.
    """

    levels: dict[str, float] = {}
    deviations: dict[str, NonNegativeFloat] = {}
    frozen: bool = False
    age_days: NonNegativeFloat = 0.0

    def only(self, names: Collection[str]) -> "BaselineState":
        return self.model_copy(update={"levels": {name: self.levels[name] for name in names if name in self.levels}})


class _File(BaselineState):
    format: Literal["moxd-baseline"] = "moxd-baseline"
    version: int = VERSION
    saved_unix_s: float
    calibration: str | None


class BaselineStore:
    """Neither method raises: `trouble` says what went wrong, and sampling goes on."""

    def __init__(self, folder: Path) -> None:
        self.trouble: str | None = None
        self._path = folder / "baseline.json"

    def load(self, calibration: str | None, unix_s: float, max_age_days: float) -> BaselineState:
        try:
            if not self._path.exists():
                return BaselineState()
            data = read_json(self._path)
            check_format(data, "moxd-baseline", VERSION, str(self._path))
            saved = validated(data, _File, str(self._path))
        except (InputError, OSError) as error:
            self._set_aside(error)
            return BaselineState()
        # A Pi with no clock battery boots into the past, so a file from the future counts as fresh.
        if (age_days := (unix_s - saved.saved_unix_s) / _DAY_S) > max_age_days:
            _log.warning("the saved baseline is %.1f days old, so a new one will be set", age_days)
        elif saved.calibration != calibration:
            _log.info("the saved baseline belongs to another calibration, so a new one will be set")
        else:
            return BaselineState(
                levels=saved.levels, deviations=saved.deviations, frozen=saved.frozen, age_days=max(age_days, 0.0)
            )
        return BaselineState()

    def save(self, state: BaselineState, calibration: str | None, unix_s: float) -> None:
        file = _File(**state.model_dump(), saved_unix_s=unix_s, calibration=calibration)
        try:
            with replacing(self._path) as draft:
                draft.write_text(file.model_dump_json(indent=2, exclude={"age_days"}) + "\n", encoding="utf-8")
            self.trouble = None
        except OSError as error:
            self.trouble = f"cannot save {self._path}: {reason(error)}"

    def _set_aside(self, error: Exception) -> None:
        try:
            self.trouble = f"{error} It is kept as {set_aside(self._path).name}."
        except OSError:
            self.trouble = str(error)
