"""What every section of a TOML or JSON document is made from."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, WrapValidator

from daemon.errors import suggestion


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True)

    def _require(self, kind: str, *keys: str) -> None:
        if missing := [key for key in keys if getattr(self, key) is None]:
            raise ValueError(f"{kind!r} also needs {', '.join(missing)}")


def safe_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,47}", name):
        raise ValueError(f"{name!r} cannot go into a topic: use up to 48 letters, digits, _ and -, such as 'lab-1'")
    return name


Name = Annotated[str, AfterValidator(safe_name)]


def sections_in(annotation: Any) -> list[type[BaseModel]]:
    """The kinds of section that a key of this type may hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for each in get_args(annotation) for section in sections_in(each)]


def chips_of(kind: type[BaseModel]) -> tuple[str, ...]:
    return get_args(kind.model_fields["chip"].annotation) if "chip" in kind.model_fields else ()


def kind_for(data: Any, kinds: Sequence[type[BaseModel]]) -> type[BaseModel]:
    """The kind that the section's `chip` names, or else the first."""
    chip = data.get("chip") if isinstance(data, dict) else None
    return next((kind for kind in kinds if chip in chips_of(kind)), kinds[0])


def by_chip(union: Any) -> WrapValidator:
    """Hold a section to the one kind that its `chip` names, so that mistakes are reported against that alone."""
    kinds = sections_in(union)
    chips = [chip for kind in kinds for chip in chips_of(kind)]

    def validate(data: Any, _handler: Any, info: ValidationInfo) -> Any:
        if isinstance(data, tuple(kinds)):
            return data
        if isinstance(data, dict) and isinstance(chip := data.get("chip"), str) and chip not in chips:
            advice = suggestion(chip, chips)
            if re.fullmatch(r"(mcp3|bm[ep]|dht)\w+", chip, re.IGNORECASE):
                advice = f'Linux drives this one: write chip = "iio" and device = "{chip.lower()}"'
            raise ValueError(f"chip = {chip!r} is not allowed; {advice}")
        return kind_for(data, kinds).model_validate(data, context=info.context)

    return WrapValidator(validate)
