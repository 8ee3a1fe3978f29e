"""The flat-histogram run over all ranks. Walkers advance in blocks, and the root decides between them."""

import math
import time
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np

from fmc_core.mcmc.context import Brief
from fmc_core.mcmc.local_walkers import Crew
from fmc_core.mcmc.replica import Replica
from fmc_core.mcmc.state import Walker
from fmc_core.mcmc.wang_landau.controller import Director
from fmc_core.mcmc.wang_landau.records import SampleRun, Stage
from fmc_core.runtime.control import Control, News, pool_news
from fmc_core.runtime.ranks.world import World
from fmc_core.systems.lookup import Observable

_COPY_SECONDS = 2.0


class _Order(NamedTuple):
    save: bool
    stop: bool
    merge: bool
    work: int
    keep_a_copy: bool  # of the walkers, to which they return if a signal cuts a block short


class _Root:
    """The steps that only rank 0 takes. Elsewhere it holds nothing and is never called."""

    def __init__(self, run: SampleRun | None, control: Control) -> None:
        self._control = control
        self._signals: list[int] = []
        self._copied_at, self._gain_at_the_copy = -math.inf, 0
        if run:
            self._run, self._director = run, Director(run)

    def brief(self) -> tuple[Brief, Stage]:
        return Brief.of(self._run), self._run.stage

    def review(self, reports: list[tuple[bytes, News]]) -> _Order | None:
        """None if some rank has given up its block."""
        run, director = self._run, self._director
        self._signals = pool_news([news for _, news in reports], run.clock, run.stage.production)
        if any(news.has_given_up for _, news in reports):
            run.work_at_last_gain = self._gain_at_the_copy  # nothing else of the run changes within a stage
            return None
        director.observe(
            np.frombuffer(b"".join(states for states, _ in reports), run.replicas[0].walker.state.dtype)
        )
        self._control.report(director.progress())
        run.ending = director.ending()
        if not run.ending:
            run.evidence = None
        save = bool(run.ending) or self._control.is_due(self._signals)
        if keep_a_copy := time.monotonic() - self._copied_at > _COPY_SECONDS:
            self._copied_at, self._gain_at_the_copy = time.monotonic(), run.work_at_last_gain
        return _Order(save, bool(run.ending), director.merge_is_due(), director.block_work(), keep_a_copy)

    def merge(self, walkers: list[Walker]) -> Stage:
        self._copied_at = -math.inf
        return self._director.merge(walkers)

    def save(self, replicas: list[Replica]) -> None:
        self._run.replicas = replicas
        self._control.checkpoint(self._run, self._signals)


def walk(
    run: SampleRun | None, observables: Mapping[str, Observable], world: World, control: Control
) -> None:
    """Takes the run, which only the root holds, to its end."""
    root = _Root(run, control)
    brief, stage = world.decide(root.brief)
    crew = Crew(brief, stage, world.deal(run.replicas if run else []), observables)
    copy: list[Replica] = []
    while True:
        states = b"".join(replica.walker.state.tobytes() for replica in crew.replicas)
        order = world.decide(root.review, world.gather([(states, control.news())]))
        if not order:  # a checkpoint must lie between two blocks, or the resumed run would be another
            crew.replicas = copy
            continue
        if order.save:
            world.decide(root.save, world.gather(crew.replicas))
        if order.stop:
            return
        if order.merge:
            crew.begin(world.decide(root.merge, world.gather([replica.walker for replica in crew.replicas])))
        else:
            copy = deepcopy(crew.replicas) if order.keep_a_copy else copy
            control.attempt(partial(crew.advance, order.work))
