"""The words in which an estimate describes itself. Subscribers import them, so this file needs no filter."""

from typing import Literal

Status = Literal["ok", "warming_up", "uncalibrated", "degraded", "failed"]
Phase = Literal["rise", "recovery"] | None
