"""The settings of `fmc tilt`, and of its walk at one β."""

from collections.abc import Iterable
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field

from fmc_core.inputs.settings import LONGEST, Count, Positive, SampleSettings, SystemSettings, Walkers
from fmc_core.inputs.values import real_number, whole_number

STRETCH = "stretch"
_MOST_BETAS = 1000


def _listed(given: object) -> list[object]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not 0 < len(listed) <= _MOST_BETAS:
        raise ValueError(f"must have from 1 to {_MOST_BETAS} values")
    return listed


Horizon = Annotated[int, Field(ge=1, lt=LONGEST), BeforeValidator(whole_number)]
# To the digits that tables have, so that a β from np.linspace is the one that is typed later. −0 is 0.
Beta = Annotated[
    float, BeforeValidator(real_number), AfterValidator(lambda beta: float(f"{beta:.12g}") + 0.0)
]
Betas = Annotated[list[Beta], BeforeValidator(_listed), AfterValidator(lambda betas: sorted(set(betas)))]


class TiltedSettings(SampleSettings):
    """Of one leg. Its t_max is the horizon plus one."""

    ENSEMBLE: ClassVar[str] = "tilted"
    TAKES_SNAPSHOTS: ClassVar[bool] = False

    beta: Beta
    weight: str
    turns: bool  # whether the weight depends on the direction v

    @property
    def tuned(self) -> bool:
        return False


class TiltSettings(SystemSettings):
    ADJUSTABLE: ClassVar[set[str]] = SystemSettings.ADJUSTABLE | {"betas"}

    horizon: Horizon
    betas: Betas
    weight: str = STRETCH  # or user:NAME
    walkers: Walkers = 8
    # These three are for each β.
    round_trips: Count = 500
    learning_round_trips: Count = 96
    max_steps: Count | None = None
    checkpoint_seconds: Positive = 120

    def leg(self, beta: float, box_dimension: int) -> TiltedSettings:
        turns = self.weight == STRETCH and box_dimension > 1
        own = {"t_max": self.horizon + 1, "beta": beta, "turns": turns}
        return TiltedSettings.checked(self.model_dump(exclude={"horizon", "betas"}) | own)
