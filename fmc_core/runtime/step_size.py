"""Step-size convergence: makes a run again with another step of the integrator. docs/flows.md explains it.

Halving the step at the run's own statistics would triple its cost. So a short run is tried first at a step
that errs 16 times as much, and only if that differs is the step halved. At the low order of a noisy scheme
halving would show little, so there a whole run is then made at a step that errs 4 times as much.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.runtime.job import Job
from fmc_core.runtime.records import Run, StepTrial
from fmc_core.runtime.storage.atomic import write_atomically
from fmc_core.runtime.storage.checkpoints import read_checkpoint
from fmc_core.runtime.storage.hdf5_formats import encode
from fmc_core.statistics.significance import Check
from fmc_core.statistics.thresholds import CONFIRMING_SHIFT, LARGEST_DEVIATION, SUSPICIOUS_SHIFT
from fmc_core.systems.protocol import System

UNDER_WAY = "run.other-step.h5"
_PHASE = "checking the step"
_SCREENING_SHARE = 8
_FAR = 1e6  # standard errors, as where an exponent becomes −inf
Record = TypeVar("Record", bound=Run)
Estimates = Iterable[tuple[str, float, float]]  # each result's name, value and error


class Repeating(NamedTuple, Generic[Record]):
    """How a method makes a run again, with another system and a share of the effort, and compares the two."""

    again: Callable[[Record, System, int], Record]
    advance: Callable[[Record | None, Job], None]
    estimates: Callable[[Record], Estimates]


def converge_step(run: Record | None, repeating: Repeating[Record], job: Job) -> None:
    """Every rank calls this, once the run has its evidence."""
    checker = _Checker(run, repeating, job)
    while job.world.decide(checker.begin):
        repeating.advance(checker.other, job._replace(control=job.control.for_side_run(_PHASE, checker.save)))
        job.world.decide(checker.end)


def check_integrator(run: Run, depth: int) -> Iterator[Check]:
    own = run.system.integrator_step
    if own > (stable := run.system.stable_step):
        unstable = f"the integrator is unstable at some starts: try --param step={stable / 2:.2g}"
        yield Check("step", "the integrator's stability", depth, None, unstable)
    elif run.evidence and run.evidence.has_tried_steps:
        trial = run.evidence.step_trials[-1]
        step, shift = run.system.interval / trial["steps"], abs(trial["shift"])
        gain = (step / own) ** run.system.order
        shorter = f"a shorter run with a step of {step:.3g}, which errs {gain:.0f} times as much"
        again = f"the run again with {'a step of' if step > own else 'half the step,'} {step:.3g}"
        what = shorter if step > own and len(run.evidence.step_trials) == 1 else again
        moved = f"{trial['what']} moves by {shift:.1f} errors" if trial["what"] else "the run fails"
        objection = None if trial["agrees"] else step_objection(run.system, moved, step > own)
        yield Check("step", what, depth, shift, objection)


def step_objection(system: System, moved: str, is_longer: bool = False) -> str:
    change = "lengthened" if is_longer else "halved"
    return (
        f"{moved} when the integrator's step is {change}: try --param step={system.integrator_step / 4:.2g}"
    )


def _deciding_steps(system: System) -> int:
    return (system.has_noise and system.screening_steps(system.steps, 4)) or 2 * system.steps


def _shifts(ours: Estimates, others: Estimates) -> dict[str, float]:
    """Of an independent run over ours, in standard errors, by the name of each result that both have."""
    theirs = {name: (value, error) for name, value, error in others}
    both = [
        (name, value, error, *theirs[name]) for name, value, error in ours if name in theirs and error > 0
    ]
    found = {name: (other - value) / np.hypot(error, its) for name, value, error, other, its in both}
    return {name: float(np.clip(shift, -_FAR, _FAR)) for name, shift in found.items() if not np.isnan(shift)}


class _Checker(Generic[Record]):
    """The steps that only rank 0 takes."""

    def __init__(self, run: Record | None, repeating: Repeating[Record], job: Job) -> None:
        if run:
            self._run = run
        self._file = job.folder and job.folder / UNDER_WAY
        self._control, self._repeating = job.control, repeating
        self.other = run  # the one under way

    def begin(self) -> bool:
        """Whether another run is needed, which is then `other`."""
        run = self._run
        while run.evidence and run.awaits_step_trial:
            screens = 0 if run.evidence.step_trials else run.system.screening_steps(run.system.steps)
            steps = screens or _deciding_steps(run.system)
            again = partial(self._repeated, steps, _SCREENING_SHARE if screens else 1)
            if fresh := self._control.phase(_PHASE, run, again):
                self.other = self._resumed(fresh)
                return True
            self._record(steps, {})
        return False

    def _repeated(self, steps: int, share: int) -> Record | None:
        try:
            return self._repeating.again(self._run, self._run.system.with_steps(steps), share)
        except FmcError:  # no orbit escapes at that step
            return None

    def _resumed(self, fresh: Record) -> Record:
        stored = read_checkpoint(self._file, type(fresh)) if self._file else None
        if not isinstance(stored, type(fresh)) or stored.settings.model_dump() != fresh.settings.model_dump():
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
        moved = _shifts(*map(self._repeating.estimates, (run, other))) if other.ending == "done" else {}
        self._record(other.system.steps, moved)
        self._control.save(run)
        if self._file:
            self._file.unlink(missing_ok=True)

    def _record(self, steps: int, moved: dict[str, float]) -> None:
        """With nothing to compare, the results count as having moved."""
        assert self._run.evidence
        trials = self._run.evidence.step_trials
        what = max(moved, key=lambda name: abs(moved[name]), default="")
        is_longer = steps < self._run.system.steps
        is_screen = is_longer and not trials
        agrees = abs(moved.get(what, math.inf)) < (SUSPICIOUS_SHIFT if is_screen else LARGEST_DEVIATION)
        for screen in trials if agrees else ():
            expected_sign = math.copysign(1, screen["shift"]) * (1 if is_longer else -1)
            if moved.get(screen["what"], 0) * expected_sign > CONFIRMING_SHIFT:
                what, agrees = screen["what"], False
        trials.append(StepTrial(steps=steps, what=what, shift=moved.get(what, 0.0), agrees=agrees))
        self._run.evidence.has_tried_steps = agrees or not is_screen
