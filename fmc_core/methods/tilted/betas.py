"""A tilted job: for each β in turn, the walk and the witness."""

from dataclasses import replace
from functools import partial

from fmc_core.mcmc.wang_landau.records import Run, SampleRun, TiltRun
from fmc_core.methods.escape_time.witness.validation import examine_leg
from fmc_core.methods.tilted.pilot import start_leg
from fmc_core.methods.tilted.settings import TiltSettings
from fmc_core.runtime import replicas
from fmc_core.runtime.control import Control
from fmc_core.runtime.job import Job
from fmc_core.runtime.progress import Progress
from fmc_core.runtime.ranks.world import World
from fmc_core.runtime.result import Result
from fmc_core.runtime.signals import Signals
from fmc_core.runtime.step_size import check_step
from fmc_core.systems.protocol import System


class _Legs:
    """The steps that only rank 0 takes."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self.current: SampleRun | None = None

    def open(self, settings: TiltSettings, system: System) -> list[float]:
        """The βs asked for, and those that the folder has: nothing that was walked is dropped."""
        self._job.open(settings, system, lambda: TiltRun(settings, system))
        run = self._job.run
        assert isinstance(run, TiltRun)
        self._run = run
        settings, system = run.settings, run.system  # a stored run keeps what was chosen for it
        run.settings = settings.model_copy(update={"betas": sorted({*settings.betas, *run.legs})})
        for beta, leg in run.legs.items():
            asked = settings.leg(beta, system.box.dimension)
            if asked.round_trips > leg.settings.round_trips or asked.max_steps != leg.settings.max_steps:
                leg.ending = ""
            leg.settings, leg.system = asked, system
        return run.settings.betas

    def begin(self, beta: float, control: Control) -> None:
        run, self._beta = self._run, beta
        if beta not in run.legs:
            start = partial(start_leg, run.settings.leg(beta, run.system.box.dimension), run.system)
            run.legs[beta] = control.phase("pilot run", self.current, start)
        self.current = run.legs[beta]

    def save(self, _: Run) -> None:
        self._job.save(self._run)

    def report(self, progress: Progress) -> None:
        """The βs to come are taken to last as long as those before."""
        betas = self._run.settings.betas
        place, seconds = betas.index(self._beta), progress.seconds_left
        if seconds is not None:
            spent = [
                self._run.legs[beta].clock.total / self._run.provenance[-1]["ranks"]
                for beta in betas[: place + 1]
            ]
            seconds += (sum(spent) + seconds) / (place + 1) * (len(betas) - place - 1)
        phase = f"β = {self._beta:g} ({place + 1} of {len(betas)}), {progress.phase}"
        self._job.report(replace(progress, phase=phase, seconds_left=seconds))


def execute_tilt(job: Job, world: World, settings: TiltSettings, system: System) -> Result:
    """Every rank calls this, and every rank gets the result."""

    def advance(leg: Run | None, control: Control) -> None:
        assert leg is None or isinstance(leg, SampleRun)
        replicas.walk(leg, {}, world, control)

    legs = _Legs(job)
    control = Control(legs.save, legs.report, settings.checkpoint_seconds, Signals(world.pass_on))
    with world.guarded(), job.exits, control.signals.catching():
        for beta in world.decide(legs.open, settings, system):
            world.decide(legs.begin, beta, control)
            advance(legs.current, control)
            examine_leg(legs.current, world, control)
            check_step(legs.current, job.folder, world, control, advance)
        return world.decide(job.finish)
