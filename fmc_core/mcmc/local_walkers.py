"""The walkers of one rank."""

from collections.abc import Mapping

from fmc_core.mcmc.context import Brief, begin_stage
from fmc_core.mcmc.move_selection import mixes
from fmc_core.mcmc.replica import Replica
from fmc_core.mcmc.wang_landau.records import Stage
from fmc_core.methods.escape_time.measuring import Measurer
from fmc_core.systems.lookup import Observable


class Crew:
    def __init__(
        self, brief: Brief, stage: Stage, replicas: list[Replica], observables: Mapping[str, Observable]
    ) -> None:
        self.replicas, self._brief = replicas, brief
        self._engine = brief.make_engine()
        self._measurer = Measurer(brief, observables)
        self._follow(stage)

    def begin(self, stage: Stage) -> None:
        for replica in self.replicas:
            self._measurer.try_observables(replica)
            begin_stage(replica, stage, self._top)
        self._follow(stage)

    def advance(self, work: int) -> None:
        """Gives each walker `work` to do."""
        for replica in self.replicas:
            for snapshots in self._engine.advance(replica, work):
                self._measurer.add(replica, snapshots)

    def _follow(self, stage: Stage) -> None:
        self._top = stage.top
        self._engine.follow(self._brief.orders(stage), stage.tuning, mixes(stage))
