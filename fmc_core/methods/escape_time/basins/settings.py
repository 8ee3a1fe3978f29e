"""The settings of `fmc basins`."""

from collections.abc import Iterable
from typing import Annotated

from pydantic import BeforeValidator, Field

from fmc_core.inputs.settings import Count, RunSettings
from fmc_core.inputs.values import whole_number


def _as_text(value: object) -> str:
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    text = ",".join(map(str, value)) if is_list and isinstance(value, Iterable) else str(value)
    return ",".join(part.strip() for part in text.strip().strip("[]()").split(","))


Listed = Annotated[str, BeforeValidator(_as_text)]  # a name, or numbers with commas between them


class BasinsSettings(RunSettings):
    KIND, GOALS, EXTENT = "basins", ("pairs",), "pixels"

    pixels: Annotated[int, Field(ge=20, le=10_000), BeforeValidator(whole_number)] = 1000
    across: Listed | None = None
    up: Listed | None = None
    through: Listed | None = None
    zooms: Annotated[int, Field(ge=0, le=8), BeforeValidator(whole_number)] = 2
    zoom_at: Listed | None = None
    pairs: Count = 2 * 10**6
    longest: Annotated[int, Field(ge=1, le=10**9), BeforeValidator(whole_number)] | None = None
