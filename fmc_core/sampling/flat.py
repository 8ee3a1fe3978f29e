"""The flat-histogram run over all ranks. Walkers advance in blocks, and the root decides between them."""

import time
from collections.abc import Mapping
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import numpy as np

from fmc_core.sampling.brief import Brief
from fmc_core.sampling.control import Control, News, pool_news
from fmc_core.sampling.crew import Crew
from fmc_core.sampling.director import Director
from fmc_core.sampling.records import SampleRun, Stage
from fmc_core.sampling.signals import PATIENCE_SECONDS
from fmc_core.sampling.world import World
from fmc_core.systems.lookup import Observable
from fmc_core.walk.replica import Replica
from fmc_core.walk.state import Walker


class _Order(NamedTuple):
    save: bool
    stop: bool
    merge: bool
    work: int
    may_be_long: bool  # so that a signal may cut the block short


class _Root:
    """The steps that only rank 0 takes. Elsewhere it holds nothing and is never called."""

    def __init__(self, run: SampleRun | None, control: Control) -> None:
        self._control = control
        self._signals: list[int] = []
        self._block_began: float | None = None  # the last of this stage
        if run:
            self._run, self._director = run, Director(run)

    def brief(self) -> tuple[Brief, Stage]:
        return Brief.of(self._run), self._run.stage

    def review(self, reports: list[tuple[bytes, News]]) -> _Order | None:
        """None if some rank has given up its block."""
        run, director = self._run, self._director
        self._signals = pool_news([news for _, news in reports], run.clock, run.stage.production)
        if any(news.has_given_up for _, news in reports):
            return None
        director.observe(
            np.frombuffer(b"".join(states for states, _ in reports), run.replicas[0].walker.state.dtype)
        )
        self._control.report(director.progress())
        run.ending = director.ending()
        if not run.ending:
            run.evidence = None
        save = bool(run.ending) or self._control.is_due(self._signals)
        merge, now = director.merge_is_due(), time.monotonic()
        may_be_long = self._block_began is None or now - self._block_began > PATIENCE_SECONDS / 2
        self._block_began = None if merge else now
        return _Order(save, bool(run.ending), merge, director.block_work(), may_be_long)

    def merge(self, walkers: list[Walker]) -> Stage:
        return self._director.merge(walkers)

    def stop_unsaved(self) -> None:
        self._control.stop_if_asked(None, self._signals)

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
    before_the_block: list[Replica] | None = None
    while True:
        states = b"".join(replica.walker.state.tobytes() for replica in crew.replicas)
        order = world.decide(root.review, world.gather([(states, control.news())]))
        if not order:  # a checkpoint must lie between two blocks, or the resumed run would be another
            if before_the_block is None:
                world.decide(root.stop_unsaved)
            crew.replicas = before_the_block or []
            continue
        if order.save:
            world.decide(root.save, world.gather(crew.replicas))
        if order.stop:
            return
        if order.merge:
            crew.begin(world.decide(root.merge, world.gather([replica.walker for replica in crew.replicas])))
        else:
            before_the_block = deepcopy(crew.replicas) if order.may_be_long else None
            control.attempt(partial(crew.advance, order.work))
