"""The settings of `fmc extremes`."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from fmc_core.inputs.settings import LONGEST, Count, RunSettings, Time, Walkers
from fmc_core.inputs.values import real_number, whole_number

USUAL_ROUND_TRIPS = 1000


class ExtremesSettings(RunSettings):
    KIND, EXTENT, GOALS, WEIGHT = "extremes", "horizon", ("round_trips", "max_steps"), "score"

    score: str  # user:NAME
    threshold: Annotated[float, Field(ge=-1e300), BeforeValidator(real_number)]
    horizon: Time
    burn_in: Annotated[int, Field(ge=0, le=LONGEST), BeforeValidator(whole_number)] = 0
    walkers: Walkers = 8
    round_trips: Count | None = None  # by default their number depends on their cost
    max_steps: Count | None = None

    @model_validator(mode="after")
    def _has_a_window(self) -> Self:
        if self.burn_in >= self.horizon:
            raise ValueError(
                f"the horizon, {self.horizon}, must be above the burn-in, {self.burn_in}: it counts the "
                "steps from the start"
            )
        return self

    @property
    def window(self) -> int:
        """The steps at which the score counts."""
        return self.horizon - self.burn_in

    @property
    def extent(self) -> str:
        steps = f"{self.burn_in + 1} to {self.horizon}" if self.window > 1 else self.horizon
        return f"{self.score.removeprefix('user:')} ≥ {self.threshold:.15g} at n = {steps}"

    @property
    def label(self) -> str:
        return f"n{self.horizon}"

    @property
    def goal(self) -> int:
        return self.round_trips or USUAL_ROUND_TRIPS

    @property
    def efforts(self) -> list[float]:
        return [self.goal, self.max_steps or math.inf]

    @property
    def most_ranks(self) -> int:
        return self.walkers
