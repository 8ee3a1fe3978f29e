"""The order of stages, as pure functions of the refinements so far.

The default schedule climbs a ladder of ranges, each twice the last, and refines at the top. The paper's
starts on the whole range at f = e. With given weights there is one stage of burn-in.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from fmc_core.inputs.settings import PAPER_LN_F_MIN, SampleSettings
from fmc_core.mcmc import move_selection
from fmc_core.mcmc.context import Brief
from fmc_core.mcmc.move import Lesson
from fmc_core.mcmc.moves import tune_all
from fmc_core.mcmc.state import count_names
from fmc_core.mcmc.wang_landau import density_of_states
from fmc_core.mcmc.wang_landau.records import Refinement, Stage, Survey
from fmc_core.methods.escape_time.moves import window_share

COST_EXPONENT = 2.3  # steps per round trip grow about as top to this power
PATIENCE = 8  # a stage that takes this many times its expected work is planned again
_WARM_UPS = 3  # refinements on the first range, where σ may be far off
_FINAL_QUOTAS = (1 / 7, 2 / 7, 4 / 7)  # of `learning_round_trips`
_PUSH = 1.5  # how far one refinement raises ln ρ, on average
_LAST_PUSH = 0.6  # in the last two: a strong push leaves the top too low, and the histogram tilted


def ladder(settings: SampleSettings, survey: Survey) -> list[tuple[int, int]]:
    """The (top, quota) of each refinement of the default schedule."""
    tops, trips = [settings.t_max], settings.learning_round_trips
    while (half := -(-tops[0] // 2)) >= survey.bottom + 3:
        tops.insert(0, half)
    # Lower ranges are cheap, so they get more round trips.
    plan = [(top, trips * min(settings.t_max / top / 8, 2)) for top in [tops[0]] * _WARM_UPS + tops[1:-1]]
    plan += [(settings.t_max, trips * part) for part in _FINAL_QUOTAS]
    return [(survey.level_at_most(top), max(round(quota), settings.walkers)) for top, quota in plan]


def first_stage(brief: Brief, step_work: float, given: np.ndarray | None) -> Stage:
    settings, system, survey = brief.settings, brief.system, brief.survey
    ln_rho, ln_sigma = density_of_states.first_guess(system, survey) if given is None else given
    is_ladder = given is None and settings.schedule == "auto"
    top, quota = (
        ladder(settings, survey)[0]
        if is_ladder
        else (survey.level_at_most(settings.t_max), 2 * settings.walkers)
    )
    guess = Lesson({}, Counter(), -density_of_states.slope(ln_rho, settings.t_max, survey), 0, top, ln_sigma)
    rarest_gain = float(np.nanmax(-np.diff(ln_rho[survey.levels[survey.levels <= top]]), initial=-np.inf))
    trip_steps = top**2 * (4 + math.exp(min(rarest_gain, 8)))
    if settings.schedule == "paper":
        ln_f, ln_rho = 1.0, np.zeros_like(ln_rho)
        ln_sigma = np.full_like(ln_sigma, min(0, system.box.ln_half_width))
    else:
        ln_f = _ln_f(settings, top, quota, trip_steps) if is_ladder else 0.0
    lagged = np.maximum(np.arange(len(ln_sigma)), brief.lag)
    return Stage(
        top=top,
        ln_f=ln_f,
        quota=quota,
        trip_steps=trip_steps,
        step_work=step_work,
        ln_rho=ln_rho,
        ln_sigma=ln_sigma,
        ln_stretch=ln_sigma[lagged[0]] - ln_sigma[lagged],
        ln_boost=np.zeros(system.dimension + 1),
        tuning=tune_all(brief.context, guess),
        shares=move_selection.first_shares(settings),
    )


def next_stage(brief: Brief, history: list[Refinement]) -> Stage:
    settings, survey, last = brief.settings, brief.survey, history[-1]
    trips, steps = last.total("round_trips"), last.total("steps")
    ln_rho, ln_sigma, ln_stretch = density_of_states.extended(last, survey, brief.lag)
    stage = replace(
        last.stage,
        trip_steps=steps / trips if trips else 4 * last.stage.trip_steps,
        step_work=last.total("work") / steps,
        ln_rho=ln_rho,
        ln_sigma=ln_sigma,
        ln_stretch=ln_stretch,
    )
    done = sum(refinement.met_quota for refinement in history)
    if settings.weights:
        stage.production = done >= (1 if settings.moves == "isotropic" else 3)
    elif settings.schedule == "paper":
        _halve(settings, stage, done)
    else:
        _climb(settings, stage, ladder(settings, survey)[done:], last)
    if settings.tuned and last.rung_mass.any():
        stage.ln_boost = density_of_states.rung_boost(last)
    stage.tuning = tune_all(brief.context, _lesson(last, stage.top, survey))
    stage.shares = move_selection.next_shares(brief, stage, history)
    # A round trip's work is expected to stay, and so is how far it raises ln ρ.
    dearer = window_share.dearer_by(stage, history)
    stage.step_work, stage.trip_steps = stage.step_work * dearer, stage.trip_steps / dearer
    if settings.schedule == "auto":
        stage.ln_f = min(stage.ln_f * dearer, 1.0)
    return replace(stage, ln_f=0.0, quota=0) if stage.production else stage


def _halve(settings: SampleSettings, stage: Stage, done: int) -> None:
    stage.ln_f = 2.0**-done
    stage.production = stage.ln_f < (settings.ln_f_min or PAPER_LN_F_MIN)
    # Once ln f is small the quota doubles, so that ln f falls as 1/time (Belardinelli and Pereyra).
    trips_each = _PUSH * stage.top / (stage.ln_f * stage.trip_steps)
    stage.quota = math.ceil(settings.walkers * max(2, trips_each))


def _climb(
    settings: SampleSettings, stage: Stage, remaining: list[tuple[int, int]], last: Refinement
) -> None:
    if not remaining:
        stage.production = True
        return
    stage.top, stage.quota = remaining[0]
    stage.trip_steps *= (stage.top / last.stage.top) ** COST_EXPONENT
    stage.ln_f = _ln_f(settings, stage.top, stage.quota, stage.trip_steps)
    if len(remaining) < len(_FINAL_QUOTAS):
        stage.ln_f = min(stage.ln_f * _LAST_PUSH / _PUSH, last.stage.ln_f / 2)


def _ln_f(settings: SampleSettings, top: int, quota: int, trip_steps: float) -> float:
    return min(_PUSH * top * settings.walkers / (quota * trip_steps), 1.0)


def _lesson(last: Refinement, next_top: int, survey: Survey) -> Lesson:
    counts, top = Counter({name: last.total(name) for name in count_names(last.states)}), last.stage.top
    return Lesson(
        last.stage.tuning,
        counts,
        -density_of_states.slope(last.ln_rho, top, survey),
        top,
        next_top,
        last.ln_sigma,
    )
