"""The settings of one run."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from fmc_core.errors import FmcError
from fmc_core.inputs.values import exact_parameter, real_number, unknown_name, whole_number

LONGEST = 100_000
MOST_WALKERS = 100_000
MOST_BITS = 10_000_000
PAPER_LN_F_MIN = 2.0**-13
PROBE = "the test value of observable"


Count = Annotated[int, Field(ge=1, le=10**18), BeforeValidator(whole_number)]
Time = Annotated[int, Field(ge=1, le=LONGEST), BeforeValidator(whole_number)]
Walkers = Annotated[int, Field(ge=1, le=MOST_WALKERS), BeforeValidator(whole_number)]
Bits = Annotated[int, Field(ge=2, le=MOST_BITS), BeforeValidator(whole_number)]
Seed = Annotated[int, Field(ge=0, le=2**128), BeforeValidator(whole_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(real_number)]
Engine = Literal["shadow", "exact"]
Moves = Literal["auto", "isotropic", "endpoint"]
Schedule = Literal["auto", "paper"]


class Checked(BaseModel):
    """Settings that refuse unknown keys, with one-line errors."""

    model_config = ConfigDict(extra="forbid", frozen=True)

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
        message = (
            problem["msg"].removeprefix("Value error, ").removeprefix("Input ").replace("should", "must")
        )
        if problem["type"] == "missing":
            raise FmcError(f"{place} is missing")
        if message.startswith(("must", "is ")):
            raise FmcError(f"{place} {message}, not {problem['input']!r}")
        raise FmcError(f"{place}: {message}" if place else message)


class SystemSettings(Checked):
    # These may differ when a run is resumed. Any other difference makes it another run.
    ADJUSTABLE: ClassVar[set[str]] = {"round_trips", "max_steps", "samples", "length", "checkpoint_seconds"}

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
        settings = self.model_dump(exclude=self.ADJUSTABLE)
        if settings.get("exponents", 0) is None:  # as before there was such a setting
            del settings["exponents"]
        params, probes = settings.pop("params"), settings.pop("observables", {})
        return (
            {f"parameter {name}": value for name, value in params.items()}
            | {f"{PROBE} {name}": value for name, value in probes.items()}
            | settings
        )


class SearchSettings(SystemSettings):
    length: Count


class RunSettings(SystemSettings):
    t_max: Time
    checkpoint_seconds: Positive = 120


class UniformSettings(RunSettings):
    samples: Count = 10**7


class SampleSettings(RunSettings):
    ENSEMBLE: ClassVar[str] = "escape_time"
    TAKES_SNAPSHOTS: ClassVar[bool] = True

    t_min: Time = 1
    walkers: Walkers = 8
    round_trips: Count = 500
    learning_round_trips: Count = 96
    max_steps: Count | None = None
    engine: Engine = "shadow"
    moves: Moves = "auto"
    bits: Bits | None = None
    schedule: Schedule = "auto"
    ln_f_min: Positive | None = None
    exponents: Count | None = None  # how many of the Lyapunov spectrum's first
    weights: str | None = None  # a digest of the given ln ρ and ln σ
    observables: dict[str, str] = {}  # by name, the value on a fixed probe

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.t_max <= self.t_min:
            raise ValueError(f"t_max ({self.t_max}) must be above t_min ({self.t_min})")
        if self.engine == "exact" and not self.uses_sigma:
            raise ValueError(f"the {self.moves} move needs the shadow engine")
        if self.bits and self.engine != "exact":
            raise ValueError("bits is a setting of the exact engine only")
        if self.ln_f_min and self.schedule != "paper":
            raise ValueError("ln_f_min is a setting of the paper's schedule only; add schedule 'paper'")
        if self.ln_f_min and self.ln_f_min > 1:
            raise ValueError("ln_f_min must be at most 1, where the paper's schedule starts")
        if self.weights and self.schedule == "paper":
            raise ValueError("given weights are not learnt, so they cannot have the paper's schedule")
        return self

    @property
    def tuned(self) -> bool:
        """Whether the walk may depart from the paper's in order to be faster."""
        return self.engine == "shadow" and self.moves != "isotropic"

    @property
    def uses_sigma(self) -> bool:
        """Whether the paper's move is among the moves."""
        return self.moves in ("auto", "isotropic")

    @property
    def fits_steps(self) -> bool:
        """Whether each orbit gets a step length of its own."""
        return self.tuned and not self.weights
