"""A whole method in one file: how likely is an orbit to spend k of its first n steps below x = `edge`?

Every orbit has the same length, and its bin is k + 1. With FMC_METHODS=visits, and this folder on
PYTHONPATH, `fmc visits` is a command and `window:` makes a case of a config.
"""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from fmc_core.compiler.kernels import inlined
from fmc_core.compiler.native import NativeSystem, dimension, load, native
from fmc_core.compiler.points import store
from fmc_core.inputs.settings import Positive, Time, WalkSettings
from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.move import MoveFactory, Proposal
from fmc_core.mcmc.pseudo_orbits.operations import is_outside, iterate
from fmc_core.mcmc.state import Place
from fmc_core.mcmc.wang_landau.controller import WangLandauController
from fmc_core.mcmc.wang_landau.histogram import measure_histogram, trip_doubts
from fmc_core.mcmc.wang_landau.schedule import Schedule
from fmc_core.runtime.method import Method
from fmc_core.runtime.records import WalkRun
from fmc_core.runtime.replicas import walk
from fmc_core.runtime.result import Result, clock_summary
from fmc_core.runtime.terminal import options
from fmc_core.runtime.terminal.commands import run_method
from fmc_core.statistics.significance import check_walkers, objections, verdict


class VisitSettings(WalkSettings):
    KIND, EXTENT = "visits", "window"

    window: Time
    edge: Positive = 0.5


@dataclass(kw_only=True)
class VisitRun(WalkRun):
    settings: VisitSettings


class Counted(NamedTuple):
    """The ensemble."""

    system: NativeSystem
    edge: float

    def serving(self, replica):
        return self

    def check(self):
        pass

    def last_has_escaped(self):
        return False

    def carried(self, t):
        return []

    @inlined
    def complete(self, trial, first, t, longest, rng):
        if is_outside(self.system, first, load(self.system, trial, first)):
            return 0
        return longest if iterate(self.system, trial, first, longest, rng) > longest else 0

    @inlined
    def place(self, orbit, trial, first, t):
        visits = 0
        for n in range(t):
            visits += (orbit[n, 0] if n < first else trial[n, 0]) < self.edge
        return Place(t, visits + 1, 1, 0.0)

    @inlined
    def begin(self, orbit, t, rng):
        pass

    @inlined
    def adopt(self, orbit, changed, t):
        pass

    @inlined
    def measure(self, walker, stage, batch):
        pass


class Hop(NamedTuple):
    """The move: a symmetric step of one initial coordinate, on any scale down to exp(−depth)."""

    depth: float

    @inlined
    def propose(self, walk):
        system, ensemble, stage, walker, trial, rng = walk
        store(trial, 0, load(system, walker.orbit, 0))
        axis = int(rng.random() * dimension(system))
        trial[0, axis] += math.exp(-self.depth * rng.random()) * rng.standard_normal()
        return Proposal(ensemble.complete(trial, 0, stage.longest, stage.longest, rng), 0, 0, 0.0)

    @inlined
    def confirm(self, walk, proposal):
        return proposal

    @inlined
    def forget(self, row):
        pass


class VisitContext(RunContext):
    MOVES: ClassVar = {"hop": MoveFactory(lambda context, *_: Hop(1.2 * context.settings.window))}

    def make_ensemble(self):
        return Counted(native(self.system), self.settings.edge)

    def longest(self, upper):
        return self.settings.window


def schedule_for(settings, system):
    return Schedule(VisitContext(settings, system, ln_rho=np.zeros(settings.window + 2)))


class Visits(Method):
    settings, record = VisitSettings, VisitRun
    identifying_keys = scanned = ("window",)
    heading, headline = "Visits below an edge", {"ln_all": "ln p(n)"}

    def start(self, task):
        schedule = schedule_for(task.settings, task.system)
        replicas = schedule.context.first_replicas(stage := schedule.first_stage())
        return VisitRun(settings=task.settings, system=task.system, stage=stage, replicas=replicas)

    def work(self, run, job):
        walk(run, lambda run: WangLandauController(run, schedule_for(run.settings, run.system)), job)

    def analyse(self, run):
        histogram = measure_histogram(run)
        ln_p, errors = histogram.ln_share.value[1:], histogram.ln_share.error[1:]
        doubts = trip_doubts(run) if run.ending == "done" else ["it has not finished"]
        walkers = len(run.replicas)
        owners = np.arange(walkers).repeat(len(histogram.visits) // walkers)[histogram.used]
        checks = list(
            check_walkers(histogram.ln_share.rows[1:, -1], owners, walkers, "ln p(n)", len(ln_p) - 1)
        )
        summary = verdict(doubts + objections(checks), checks) | clock_summary(run.clock) | {"notes": []}
        summary |= {"ln_all": ln_p[-1], "ln_all_err": errors[-1], "why_no_ln_all": "it is still learning"}
        return Result.of(run, summary, visits={"k": np.arange(len(ln_p)), "ln_p": ln_p, "ln_p_err": errors})


METHOD = Visits()


def command(
    map: options.Map,
    window: Annotated[str, options.number("The number of steps.")],
    out: options.Out,
    param: options.Params = None,
    edge: Annotated[str | None, options.number("Default 0.5.")] = None,
    round_trips: Annotated[str | None, options.number("Default 500.")] = None,
    max_steps: Annotated[str | None, options.number("A budget.")] = None,
    processes: options.Processes = None,
    ranks: options.Ranks = None,
    quiet: options.Quiet = False,
):
    """Count an orbit's steps below an edge."""
    run_method("visits", **locals())
