"""A tilted job: for each β in turn, the walk and its validation."""

from dataclasses import replace
from functools import partial

import numpy as np

from fmc_core.methods.tilted.context import TiltedController
from fmc_core.methods.tilted.partition import estimates_at, measure_partition
from fmc_core.methods.tilted.pilot import start_beta
from fmc_core.methods.tilted.records import BetaEvidence, BetaRun, TiltRun
from fmc_core.methods.tilted.tails import replay, tails_of
from fmc_core.methods.tilted.validation.draws import weigh
from fmc_core.runtime.control import Control
from fmc_core.runtime.job import Job
from fmc_core.runtime.progress import Progress
from fmc_core.runtime.records import Run
from fmc_core.runtime.replicas import walk, walked_again
from fmc_core.runtime.step_size import Repeating, converge_step
from fmc_core.runtime.validation import first_replays, validate
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.probes.rounding import longest_coarsened


def walk_each_beta(run: TiltRun | None, job: Job) -> None:
    root = _Root(run, job.control)
    job = job._replace(control=replace(job.control, save=root.save, report=root.report))
    again = Repeating(lambda each, *how: walked_again(each, TiltedController, *how), _advance, estimates_at)
    for beta in job.world.decide(root.open):
        job.world.decide(root.begin, beta, job.control)
        _advance(root.current, job)
        validate(root.current, _gather_evidence, job)
        converge_step(root.current, again, job)
    if run:
        run.take_stock()


def _advance(run: BetaRun | None, job: Job) -> None:
    walk(run, TiltedController, job)


def _gather_evidence(run: BetaRun) -> BetaEvidence:
    system, settings, ln_z = run.system, run.settings, np.nan_to_num(measure_partition(run).ln_z.value)
    outcomes = (replay(system, tail) is not None for tail in tails_of([run]))
    return BetaEvidence(
        weighed=weigh(system, settings.beta, ln_z, stream(settings, Purpose.WITNESS)),
        replayed=first_replays(outcomes, system, settings.t_max),
        crosses_a_jump=system.crosses_jumps(run.kept_orbits),
        coarsened=longest_coarsened(system, run.stored_orbits, stream(settings, Purpose.ROUNDING)),
    )


class _Root:
    """The steps that only rank 0 takes."""

    def __init__(self, run: TiltRun | None, control: Control) -> None:
        if run:
            self._run = run
        self._control = control
        self.current: BetaRun | None = None

    def open(self) -> list[float]:
        """The βs asked for, and those that the folder has: nothing that was walked is dropped."""
        run = self._run
        run.settings = run.settings.model_copy(update={"betas": sorted({*run.settings.betas, *run.by_beta})})
        for beta, each in run.by_beta.items():
            asked = run.settings.at(beta, run.system.box.dimension)
            if asked.round_trips > each.settings.round_trips or asked.max_steps != each.settings.max_steps:
                each.ending = ""
            each.settings, each.system = asked, run.system
        return run.settings.betas

    def begin(self, beta: float, control: Control) -> None:
        run, self._beta = self._run, beta
        if beta not in run.by_beta:
            start = partial(start_beta, run.settings.at(beta, run.system.box.dimension), run.system)
            run.begun.insert(run.settings.betas.index(beta), control.phase("pilot run", self.current, start))
        self.current = run.by_beta[beta]

    def save(self, _: Run) -> None:
        self._run.take_stock()
        self._control.save(self._run)

    def report(self, progress: Progress) -> None:
        """The βs to come are taken to last as long as those before."""
        run, seconds = self._run, progress.seconds_left
        count, number = len(run.settings.betas), run.settings.betas.index(self._beta) + 1
        if seconds is not None:
            spent = sum(each.clock.total for each in run.begun[:number]) / run.provenance[-1]["ranks"]
            seconds += (spent + seconds) / number * (count - number)
        phase = f"β = {self._beta:g} ({number} of {count}), {progress.phase}"
        self._control.report(replace(progress, phase=phase, seconds_left=seconds))
