"""Checks a flow's step, by running it again with another. docs/flows.md says what that is worth.

Halving the step at the run's own statistics would triple its cost. The error grows as the step's fourth
power, so a short run at twice the step is tried first, and only if that differs is the step halved.
"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.mcmc.wang_landau.records import Run, StepTrial, TiltRun, UniformRun, awaits_step_trial
from fmc_core.methods.escape_time.doubts import least_round_trips
from fmc_core.methods.escape_time.witness.checks import LARGEST_DEVIATION
from fmc_core.runtime.control import Control
from fmc_core.runtime.ranks.world import World
from fmc_core.runtime.repeating import repeated
from fmc_core.runtime.shifts import shifts
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.storage.checkpoints import read_checkpoint
from fmc_core.runtime.storage.layout import encode

UNDER_WAY = "run.other-step.h5"
_PHASE = "checking the step"
_SCREENING_SHARE, _SUSPICIOUS = 8, 3.5
_CONFIRMING = 2.0  # standard errors, in the one result that twice the step moved most, and the other way


class _Checker:
    """The steps that only rank 0 takes."""

    def __init__(self, run: Run | None, folder: Path | None, control: Control) -> None:
        if run:
            self._run = run
        self._file, self._control = folder and folder / UNDER_WAY, control
        self.other: Run | None = None

    def begin(self) -> bool:
        """Whether another run is needed, which is then `other`."""
        run = self._run
        while run.evidence and awaits_step_trial(run):
            steps = run.system.steps
            screens = run.system.is_smooth and steps > 1 and not run.evidence.step_trials
            steps = steps // 2 if screens else 2 * steps
            if fresh := self._control.phase(_PHASE, run, partial(self._repeated, steps, screens)):
                self.other = self._resumed(fresh)
                return True
            self._record(steps, {})
        return False

    def _repeated(self, steps: int, screens: bool) -> Run | None:
        try:
            return repeated(self._run, steps, self._effort(screens))
        except FmcError:  # no start escapes at that step
            return None

    def _effort(self, screens: bool) -> int:
        run, share = self._run, _SCREENING_SHARE if screens else 1
        if isinstance(run, UniformRun):
            return -(-run.settings.samples // share)
        return max(run.settings.round_trips // share, least_round_trips(run.settings))

    def _resumed(self, fresh: Run) -> Run:
        stored = read_checkpoint(self._file) if self._file else None
        if (
            not stored
            or isinstance(stored, TiltRun)
            or stored.settings.model_dump() != fresh.settings.model_dump()
        ):
            return fresh
        stored.system = fresh.system
        return stored

    def save(self, other: Run) -> None:
        self._control.save(self._run)
        if self._file:
            write_atomically(self._file, encode(other))

    def end(self) -> None:
        run, other = self._run, self.other
        assert other
        run.clock.witness += other.clock.total
        run.clock.total += other.clock.total
        run.clock.setup += other.clock.setup
        self._record(other.system.steps, shifts(run, other) if other.ending == "done" else {})
        self._control.save(run)
        if self._file:
            self._file.unlink(missing_ok=True)

    def _record(self, steps: int, moved: dict[str, float]) -> None:
        """With nothing to compare, the results count as having moved."""
        assert self._run.evidence
        trials = self._run.evidence.step_trials
        what = max(moved, key=lambda name: abs(moved[name]), default="")
        limit = _SUSPICIOUS if steps < self._run.system.steps else LARGEST_DEVIATION
        agrees = abs(moved.get(what, math.inf)) < limit
        for screen in trials if agrees else ():
            if -moved.get(screen["what"], 0) * math.copysign(1, screen["shift"]) > _CONFIRMING:
                what, agrees = screen["what"], False
        trials.append(StepTrial(steps=steps, what=what, shift=moved.get(what, 0.0), agrees=agrees))
        self._run.evidence.has_tried_steps = agrees or steps > self._run.system.steps


def check_step(
    run: Run | None,
    folder: Path | None,
    world: World,
    control: Control,
    work: Callable[[Run | None, Control], None],
) -> None:
    """Every rank calls this. `work` takes a run to its end."""
    checker = _Checker(run, folder, control)
    while world.decide(checker.begin):
        work(checker.other, control.for_side_run(_PHASE, checker.save))
        world.decide(checker.end)
