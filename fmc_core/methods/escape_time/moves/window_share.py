"""When `--moves auto` uses the window move, and what that does to the cost of a step."""

from fmc_core.compiler.outline import MOST_INLINE
from fmc_core.mcmc.context import Brief
from fmc_core.mcmc.state import CYCLE
from fmc_core.mcmc.wang_landau.density_of_states import slope
from fmc_core.mcmc.wang_landau.records import Refinement, Stage

SHARE = 8  # in each CYCLE steps
_LN_RARE, _LN_SPARSE = 64, 20  # κ·top and (κ − λ)·top, past which windows were the faster on Hénon maps
_SETTLED = 2.0**-8  # ln f, below which the paper's schedule knows κ and λ
_DEAREST = 6  # a round trip with windows, over what the stage before them foretold


def are_possible(brief: Brief) -> bool:
    system = brief.system
    return system.dimension <= MOST_INLINE and not system.steps and len(brief.survey.expanding) > 1


def are_due(brief: Brief, stage: Stage, history: list[Refinement]) -> bool:
    """Once taken up, windows stay unless they fail their first stage. Production tries nothing new."""
    last = history[-1]
    if tried := [each for each in history if "window" in each.stage.shares]:
        return not _has_failed(tried[0])
    decay, rate = (-slope(values, last.stage.top, brief.survey) for values in (last.ln_rho, last.ln_sigma))
    is_deep = decay * stage.top > _LN_RARE and (decay - rate) * stage.top > _LN_SPARSE
    is_settled = brief.settings.schedule == "auto" or last.stage.ln_f < _SETTLED
    return is_deep and is_settled and are_possible(brief) and not stage.production


def _has_failed(first: Refinement) -> bool:
    """Even if every walker was about to finish a round trip."""
    least_work = first.total("work") / (first.total("round_trips") + len(first.states))
    return least_work > _DEAREST * first.stage.trip_steps * first.stage.step_work


def dearer_by(stage: Stage, history: list[Refinement]) -> float:
    """A step of this stage over one of the last, as far as windows change it."""
    plain = next((each for each in reversed(history) if "window" not in each.stage.shares), None)
    if plain is None:
        return 1.0

    def step_work(of: Stage) -> float:
        windows = of.tuning["window_work"] * SHARE / CYCLE if "window" in of.shares else 0
        return plain.total("work") / plain.total("steps") + windows

    return step_work(stage) / step_work(history[-1].stage)
