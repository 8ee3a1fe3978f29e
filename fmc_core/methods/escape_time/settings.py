"""The settings of `fmc sample` and `fmc uniform`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fmc_core.inputs.settings import Bits, Count, Positive, RunSettings, Time, WalkSettings

PAPER_LN_F_MIN = 2.0**-13
_PROBE = "the test value of observable"
Moves = Literal["auto", "isotropic", "endpoint"]


class EscapeSettings(RunSettings):
    EXTENT = "t_max"

    t_max: Time


class UniformSettings(EscapeSettings):
    KIND, GOALS = "uniform", ("samples",)

    samples: Count = 10**7


class SampleSettings(WalkSettings, EscapeSettings):
    KIND = "sample"

    t_min: Time = 1
    engine: Literal["shadow", "exact"] = "shadow"
    moves: Moves = "auto"
    bits: Bits | None = None
    schedule: Literal["auto", "paper"] = "auto"
    ln_f_min: Positive | None = None
    exponents: Count | None = None  # how many of the Lyapunov spectrum's first
    weights: str | None = None  # a digest of the given ln ρ and ln σ
    observables: dict[str, str] = Field(default={})  # by name, the value on a fixed probe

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

    @property
    def label(self) -> str:
        return f"{super().label}-{'exact' if self.engine == 'exact' else self.moves}"

    def identity(self) -> dict[str, object]:
        identity = {f"{_PROBE} {name}": each for name, each in self.observables.items()} | super().identity()
        del identity["observables"]
        if self.exponents is None:  # as before there was such a setting
            del identity["exponents"]
        return identity

    def stream_identity(self) -> dict[str, object]:
        """Measuring must not change the walk."""
        case = super().stream_identity()
        return {name: value for name, value in case.items() if not name.startswith(("exponents", _PROBE))}
