"""The words in which an estimate describes itself. Subscribers import them, so this file needs no filter."""

from typing import Literal, get_args

Status = Literal["ok", "warming_up", "uncalibrated", "degraded", "failed"]
Phase = Literal["rise", "recovery"] | None

STATUSES: tuple[Status, ...] = get_args(Status)
