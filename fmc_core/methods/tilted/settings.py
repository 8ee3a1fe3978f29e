"""The settings of `fmc tilt`, and of its walk at one β."""

from collections.abc import Iterable
from typing import Annotated, ClassVar

from pydantic import AfterValidator, BeforeValidator, Field

from fmc_core.inputs.settings import LONGEST, Time, WalkSettings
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
Beta = Annotated[float, BeforeValidator(lambda beta: float(f"{real_number(beta):.12g}") + 0.0)]
Betas = Annotated[list[Beta], BeforeValidator(_listed), AfterValidator(lambda betas: sorted(set(betas)))]


# Settings that no tilted run uses, but on which its random streams depend.
_FIXED: dict[str, object] = {"t_min": 1, "engine": "shadow", "moves": "auto", "schedule": "auto"}
_FIXED |= dict.fromkeys(("bits", "ln_f_min", "weights"))


class BetaSettings(WalkSettings):
    """Of the run at one β."""

    KIND, EXTENT = "leg", "horizon"
    UNUSED: ClassVar = _FIXED | {"exponents": None, "observables": {}}

    t_max: Time  # the horizon plus one, since an orbit's last row looks ahead
    beta: Beta
    weight: str
    turns: bool  # whether the weight depends on the direction v

    @property
    def horizon(self) -> int:
        return self.t_max - 1

    def identity(self) -> dict[str, object]:
        return super().identity() | _FIXED


class TiltSettings(WalkSettings):
    """The round trips and the budget are for each β."""

    KIND, EXTENT, GROWING = "tilt", "horizon", ("betas",)

    horizon: Horizon
    betas: Betas
    weight: str = STRETCH  # or user:NAME

    @property
    def extent(self) -> str:
        return f"{super().extent}, weight = {self.weight.removeprefix('user:')}"

    @property
    def label(self) -> str:
        return f"n{self.horizon}"

    @property
    def goal(self) -> int:
        return self.round_trips * len(self.betas)

    def at(self, beta: float, box_dimension: int) -> BetaSettings:
        turns = self.weight == STRETCH and box_dimension > 1
        own = {"t_max": self.horizon + 1, "beta": beta, "turns": turns}
        return BetaSettings.checked(self.model_dump(exclude={"horizon", "betas"}) | own)
