"""The settings of cloning, which are some of those of `fmc sample`."""

from fmc_core.errors import FmcError
from fmc_core.inputs.settings import Count, Time
from fmc_core.methods.escape_time.settings import EscapeSettings, SampleSettings
from fmc_core.runtime.task import Options, Task
from fmc_core.systems.protocol import System

_OF_THE_WALK = ("engine", "moves", "bits", "schedule", "ln_f_min", "exponents", "max_steps")


class CloningSettings(EscapeSettings):
    KIND, GOALS = "cloning", ("round_trips",)

    t_min: Time = 1
    round_trips: Count = 64  # independent populations, each of which comes to t_max once

    @property
    def unit(self) -> str:
        return "populations"


def cloning_task(asked: SampleSettings, system: System, options: Options) -> Task[CloningSettings]:
    """The walkers and their learning only tune the walk, so a config may give them for all its cases."""
    changed = asked.model_dump(exclude_defaults=True)
    given = ["weights"] * (options.get("weights") is not None) + ["observables"] * bool(
        options.get("observables")
    )
    for name in [*given, *(name for name in _OF_THE_WALK if name in changed)]:
        raise FmcError(f"{system.name} has noise, so it is sampled by cloning, which takes no {name}")
    if system.duration:
        raise FmcError(f"{system.name} has noise and durations, which cloning cannot follow; use fmc rate")
    own = asked.model_dump(include=set(CloningSettings.model_fields), exclude_unset=True)
    return Task(CloningSettings.checked(own), system)
