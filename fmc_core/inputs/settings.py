"""What the settings of every method share. A method subclasses `RunSettings` or `WalkSettings`."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import BaseModel, BeforeValidator, Field, ValidationError, field_validator, model_validator

from fmc_core.errors import FmcError
from fmc_core.inputs.values import exact_parameter, real_number, unknown_name, whole_number

LONGEST = 100_000
MOST_WALKERS = 100_000
MOST_BITS = 10_000_000


Count = Annotated[int, Field(ge=1, le=10**18), BeforeValidator(whole_number)]
Time = Annotated[int, Field(ge=1, le=LONGEST), BeforeValidator(whole_number)]
Walkers = Annotated[int, Field(ge=1, le=MOST_WALKERS), BeforeValidator(whole_number)]
Bits = Annotated[int, Field(ge=2, le=MOST_BITS), BeforeValidator(whole_number)]
Seed = Annotated[int, Field(ge=0, le=2**128), BeforeValidator(whole_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(real_number)]


class Checked(BaseModel):
    """Settings that refuse unknown keys, with one-line errors."""

    model_config = {"extra": "forbid", "frozen": True}

    @model_validator(mode="before")
    @classmethod
    def _suggest(cls, given: object) -> object:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown_name("setting", key, cls.model_fields))
        return given

    @classmethod
    def checked(cls, given: Mapping[str, object]) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            problem = error.errors()[0]
        place = ".".join(str(part + 1) if isinstance(part, int) else part for part in problem["loc"])
        message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
        message = message.replace("should", "must")
        if problem["type"] == "missing":
            raise FmcError(f"{place} is missing")
        if message.startswith(("must", "is ")):
            raise FmcError(f"{place} {message}, not {problem['input']!r}")
        raise FmcError(f"{place}: {message}" if place else message)


class SystemSettings(Checked):
    KIND: ClassVar[str]  # the name of the method's command, which is stored with its runs
    # Goals may change when a run is resumed, and a list that is GROWING may gain values. Any other difference
    # makes it another run. The first goal is what progress counts.
    GOALS: ClassVar[tuple[str, ...]] = ()
    GROWING: ClassVar[tuple[str, ...]] = ()
    UNUSED: ClassVar[dict[str, object]] = {}  # stored beside the settings, as the released layout has them
    WEIGHT: ClassVar[str] = "weight"  # what its users call the system's `weight`

    map: str
    params: dict[str, str] = {}
    seed: Seed = 1

    @field_validator("params", mode="before")
    @classmethod
    def _exact(cls, params: object) -> object:
        if not isinstance(params, Mapping):
            return params
        return {name: exact_parameter(name, value) for name, value in params.items()}

    def identity(self) -> dict[str, object]:
        settings = self.model_dump(exclude={"params", "checkpoint_seconds", *self.GOALS, *self.GROWING})
        return {f"parameter {name}": value for name, value in self.params.items()} | settings

    def stream_identity(self) -> dict[str, object]:
        """What the random streams depend on, besides the seed."""
        return {name: value for name, value in self.identity().items() if name != "seed"}


class RunSettings(SystemSettings):
    """Of a method that keeps checkpoints."""

    EXTENT: ClassVar[str]  # the setting that says how far a run reaches

    checkpoint_seconds: Positive = 120

    @property
    def extent(self) -> str:
        return f"{self.EXTENT} = {getattr(self, self.EXTENT)}"

    @property
    def label(self) -> str:
        """In the name of a case's folder."""
        return f"{self.EXTENT[0]}{getattr(self, self.EXTENT)}"

    @property
    def goal(self) -> int:
        return getattr(self, self.GOALS[0])

    @property
    def unit(self) -> str:
        """Of the goal."""
        return self.GOALS[0]

    @property
    def efforts(self) -> list[float]:
        """One for each goal, which is larger if more is asked."""
        return [getattr(self, goal) or math.inf for goal in self.GOALS]

    @property
    def most_ranks(self) -> int | None:
        """That can have work. None if the work divides freely."""
        return None


class WalkSettings(RunSettings):
    """Of a Markov chain."""

    GOALS = ("round_trips", "max_steps")

    walkers: Walkers = 8
    round_trips: Count = 500
    learning_round_trips: Count = 96
    max_steps: Count | None = None

    @property
    def most_ranks(self) -> int:
        return self.walkers
