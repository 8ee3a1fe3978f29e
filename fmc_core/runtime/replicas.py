"""A Wang-Landau walk over all ranks. Walkers advance in blocks, and rank 0 decides between them."""

import math
import time
from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from fmc_core.mcmc.context import RunContext, begin_stage
from fmc_core.mcmc.move_selection import mixes
from fmc_core.mcmc.state import Replica, Walker
from fmc_core.mcmc.wang_landau.controller import LONGEST_BLOCK, WangLandauController
from fmc_core.mcmc.wang_landau.histogram import least_round_trips
from fmc_core.mcmc.wang_landau.records import Stage
from fmc_core.runtime.control import Control, News, pool_news
from fmc_core.runtime.job import Job
from fmc_core.runtime.progress import Progress
from fmc_core.runtime.records import WalkRun
from fmc_core.runtime.task import Task
from fmc_core.systems.protocol import System

_COPY_SECONDS = 2.0
_PATIENCE = 5  # round trips that take this many times as long show that the weights no longer fit
Record = TypeVar("Record", bound=WalkRun)
Controlling = Callable[[Record], WangLandauController]


class LocalWalkers:
    def __init__(self, context: RunContext, stage: Stage, replicas: list[Replica], task: Task) -> None:
        self.replicas, self._context = replicas, context
        self._engine = context.make_engine()
        self._measurer = context.make_measurer(task.observables)
        self._follow(stage)

    def begin(self, stage: Stage) -> None:
        for replica in self.replicas:
            self._measurer.rehearse(replica)
            begin_stage(replica, stage, self._upper)
        self._follow(stage)

    def advance(self, work: int) -> None:
        """Gives each walker `work` to do."""
        for replica in self.replicas:
            for snapshots in self._engine.advance(replica, work):
                self._measurer.add(replica, snapshots)

    def _follow(self, stage: Stage) -> None:
        self._upper = stage.upper
        self._engine.follow(self._context.parameters(stage), stage.tuning, mixes(self._context, stage))


class _Order(NamedTuple):
    save: bool
    stop: bool
    merge: bool
    work: int
    keep_a_copy: bool  # of the walkers, to which they return if a signal cuts a block short


class _Root:
    """The steps that only rank 0 takes. Elsewhere it holds nothing and is never called."""

    def __init__(self, run: Record | None, controlling: Controlling[Record], control: Control) -> None:
        self._control = control
        self._signals: list[int] = []
        self._copied_at, self._gain_at_the_copy = -math.inf, 0
        self._pace: tuple[float, int] | None = None  # a time, and the work done by then
        if run:
            run.add_counts(controlling(run).context.counts)
            self._run, self._controller = run, controlling(run)

    def context(self) -> tuple[RunContext, Stage]:
        return self._controller.context, self._run.stage

    def _progress(self) -> Progress:
        phase, trips, goal, work, work_left = self._controller.outlook()
        self._pace, seconds = self._pace or ((time.monotonic(), work) if work else None), None
        if self._pace and work - self._pace[1] > LONGEST_BLOCK:
            seconds = work_left * (time.monotonic() - self._pace[0]) / (work - self._pace[1])
        return Progress(phase, trips, goal, "round trips", seconds)

    def review(self, reports: list[tuple[bytes, News]]) -> _Order | None:
        """None if some rank has given up its block."""
        run, controller = self._run, self._controller
        self._signals = pool_news([news for _, news in reports], run.clock, run.stage.production)
        if any(news.has_given_up for _, news in reports):
            run.work_at_last_gain = self._gain_at_the_copy  # nothing else of the run changes within a stage
            return None
        joined = b"".join(states for states, _ in reports)
        controller.observe(np.frombuffer(joined, run.replicas[0].walker.state.dtype))
        self._control.report(self._progress())
        run.ending = controller.ending()
        if not run.ending:
            run.evidence = None
        save = bool(run.ending) or self._control.is_due(self._signals)
        if keep_a_copy := time.monotonic() - self._copied_at > _COPY_SECONDS:
            self._copied_at, self._gain_at_the_copy = time.monotonic(), run.work_at_last_gain
        return _Order(save, bool(run.ending), controller.merge_is_due(), controller.block_work(), keep_a_copy)

    def merge(self, walkers: list[Walker]) -> Stage:
        self._copied_at = -math.inf
        return self._controller.merge(walkers)

    def save(self, replicas: list[Replica]) -> None:
        self._run.replicas = replicas
        self._control.checkpoint(self._run, self._signals)


def walk(run: Record | None, controlling: Controlling[Record], job: Job) -> None:
    """Takes the run, which only the root holds, to its end."""
    world, control = job.world, job.control
    root = _Root(run, controlling, control)
    context, stage = world.decide(root.context)
    local = LocalWalkers(context, stage, world.deal(run.replicas if run else []), job.task)
    copy: list[Replica] = []
    while True:
        states = b"".join(replica.walker.state.tobytes() for replica in local.replicas)
        order = world.decide(root.review, world.gather([(states, control.news())]))
        if not order:  # a checkpoint must lie between two blocks, or the resumed run would be another
            local.replicas = copy
            continue
        if order.save:
            world.decide(root.save, world.gather(local.replicas))
        if order.stop:
            return
        if order.merge:
            walkers = world.gather([replica.walker for replica in local.replicas])
            local.begin(world.decide(root.merge, walkers))
        else:
            copy = deepcopy(local.replicas) if order.keep_a_copy else copy
            control.attempt(partial(local.advance, order.work))


def walked_again(run: Record, controlling: Controlling[Record], system: System, share: int) -> Record:
    """For a trial of another step, with that share of the round trips. It keeps the weights."""
    walkers, trip_steps = run.settings.walkers, int(run.total("steps") / run.total("round_trips"))
    trips = max(run.settings.round_trips // share, least_round_trips(walkers))
    other = run.afresh(system, round_trips=trips, max_steps=_PATIENCE * (trips + walkers) * trip_steps)
    other.refinements, other.work_at_last_gain = [], 0
    other.replicas = controlling(other).context.first_replicas(run.stage)
    return other
