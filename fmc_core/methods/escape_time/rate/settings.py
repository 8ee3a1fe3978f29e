"""The settings of `fmc rate`."""

import math

from pydantic import field_validator

from fmc_core.inputs.settings import Positive, RunSettings

_FINEST = 1e-6


class RateSettings(RunSettings):
    KIND, GOALS, EXTENT = "rate", ("precision", "max_seconds"), "precision"

    precision: Positive = 0.01
    max_seconds: Positive | None = None

    @field_validator("precision")
    @classmethod
    def _is_a_share(cls, precision: float) -> float:
        if not _FINEST <= precision < 1:
            raise ValueError(f"must be a share of κ from {_FINEST:g} up to 1, such as 0.01 for 1%")
        return precision

    @property
    def label(self) -> str:
        return self.KIND

    @property
    def goal(self) -> int:
        return round(self.precision**-2)

    @property
    def unit(self) -> str:
        return "late_escapes"

    @property
    def efforts(self) -> list[float]:
        return [1 / self.precision, self.max_seconds or math.inf]
