"""How an escape-time walk begins, the order of its stages, and when it has stalled."""

import math
from dataclasses import replace

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.mcmc.state import Walker
from fmc_core.mcmc.wang_landau.controller import SETTLED, WangLandauController
from fmc_core.mcmc.wang_landau.records import Stage
from fmc_core.mcmc.wang_landau.schedule import PUSH, Schedule
from fmc_core.methods.escape_time.context import EscapeContext
from fmc_core.methods.escape_time.pilot import pilot_run
from fmc_core.methods.escape_time.records import LYAPUNOV, SampleRun
from fmc_core.methods.escape_time.settings import PAPER_LN_F_MIN, SampleSettings
from fmc_core.methods.escape_time.thresholds import BOTTLENECK, LN_HOPELESS
from fmc_core.runtime.task import Task
from fmc_core.systems.exact import bits_chosen, bits_needed
from fmc_core.systems.probes.sites import mended_population
from fmc_core.systems.probes.stretching import ln_first_survival

_STEEPEST_COST, _LEAST_TELLING_RANGE = 3, 10


class PaperSchedule(Schedule[SampleSettings]):
    """It starts on the whole range at f = e, and halves ln f."""

    def first_range(self) -> tuple[int, int]:
        return self.bin_at_most(self.context.last_bin), 2 * self.context.settings.walkers

    def begin(self, stage: Stage) -> None:
        stage.ln_f, stage.ln_rho, stage.ln_stretch = 1.0, *np.zeros((2, len(stage.ln_rho)))
        stage.ln_sigma = np.full_like(stage.ln_sigma, min(0, self.context.system.box.ln_half_width))

    def advance(self, stage: Stage, done: int, last: Stage) -> None:
        stage.ln_f, settings = 2.0**-done, self.context.settings
        stage.production = stage.ln_f < (settings.ln_f_min or PAPER_LN_F_MIN)
        # Once ln f is small the quota doubles, so that ln f falls as 1/time (Belardinelli and Pereyra).
        trips_each = PUSH * stage.upper / (stage.ln_f * stage.trip_steps)
        stage.quota = math.ceil(settings.walkers * max(2, trips_each))

    def allow_for(self, stage: Stage, dearer: float) -> None:
        stage.step_work, stage.trip_steps = stage.step_work * dearer, stage.trip_steps / dearer


class BurnIn(PaperSchedule):
    """Given weights are not learnt. A few stages let the walkers settle, and the moves be tuned."""

    def begin(self, stage: Stage) -> None:
        pass

    def advance(self, stage: Stage, done: int, last: Stage) -> None:
        stage.production = done >= (1 if self.context.settings.moves == "isotropic" else 3)


def schedule_of(context: EscapeContext) -> Schedule[SampleSettings]:
    settings = context.settings
    kind = BurnIn if settings.weights else PaperSchedule if settings.schedule == "paper" else Schedule
    return kind(context)


def start_walk(task: Task[SampleSettings], may_advise: bool = False) -> SampleRun:
    settings, system, given = task.settings, task.system, task.given
    climbs_by_sites = settings.tuned and settings.uses_sigma and mended_population(system)
    if (
        not (climbs_by_sites or settings.max_steps)
        and (ln_survival := ln_first_survival(system)) < LN_HOPELESS
    ):
        raise FmcError(
            f"only about 1e{ln_survival / math.log(10):.0f} of the box lasts one iteration, so "
            f"t_max = {settings.t_max} is out of reach: the walk gains each level by chance"
        )
    pilot = pilot_run(settings, system, may_advise)
    bits = (settings.bits or bits_chosen(pilot.rate, settings.t_max)) if settings.engine == "exact" else 0
    context = EscapeContext.of(settings, system, pilot, bits)
    stage = schedule_of(context).first_stage(given)
    replicas = context.first_replicas(stage)
    run = SampleRun(settings=settings, system=system, pilot=pilot, bits=bits, stage=stage, replicas=replicas)
    _check_bits(run, (context.ln_sigma if given is None else given[1])[1:])
    return replace(run, fingerprints=dict(task.fingerprints))


def _check_bits(run: SampleRun, ln_sigma: np.ndarray) -> None:
    if run.bits and run.bits < (needed := bits_needed(run.system, float(ln_sigma.min()))):
        advice = max(needed + 32, bits_chosen(run.pilot.rate, run.settings.t_max))
        raise FmcError(
            f"{run.bits} bits are too few for t_max = {run.settings.t_max}: the steps need about {needed}; "
            f"use bits = {advice}"
        )


class EscapeController(WangLandauController[SampleSettings]):
    def __init__(self, run: SampleRun) -> None:
        width = next((each.sums[LYAPUNOV].shape[-1] for each in run.replicas if LYAPUNOV in each.sums), 0)
        context = EscapeContext.of(run.settings, run.system, run.pilot, run.bits, width)
        super().__init__(run, schedule_of(context))
        self._run = run

    def is_hopeless(self) -> bool:
        """An integrator that is far off may have no saddle at all."""
        return self._run.pilot.finds_step_too_long

    def has_met_a_bottleneck(self, least_trip_steps: float) -> bool:
        """Once the weights allow for a tiny second saddle, each round trip must find its way in."""
        upper = self._run.stage.upper
        before = [
            each.total("steps") / each.total("round_trips") * (upper / each.stage.upper) ** _STEEPEST_COST
            for each in self._run.refinements
            if each.met_quota and each.stage.upper >= min(upper // 2, _LEAST_TELLING_RANGE)
        ]
        return self._run.settings.fits_steps and least_trip_steps / min(before, default=math.inf) > BOTTLENECK

    def give_up(self, highest: int, steps: int) -> None:
        """With a budget, the user has asked for whatever can be had."""
        if not (settings := self._run.settings).max_steps:
            is_suspect = bool(self._run.system.parametrisation and highest == 1)
            raise FmcError(
                f"no orbit with an escape time above {highest} was found in {steps:.1e} steps, so "
                f"t_max = {settings.t_max} is out of reach: lower it, or check the map's parameters"
                + "; does start= give states that have escaped?"
                * is_suspect
            )

    def range_text(self) -> str:
        return f"t ≤ {self._run.stage.upper}"

    def merge(self, walkers: list[Walker]) -> Stage:
        if (stage := super().merge(walkers)).ln_f < SETTLED:
            _check_bits(self._run, stage.ln_sigma[1 : stage.upper + 1])
        return stage
