"""Runs of the tent map whose counts are made up, so that nothing is compiled."""

import numpy as np
from support import TENT_LAMBDA, tent_ln_rho

from fmc_core.mcmc.context import begin_stage
from fmc_core.methods.escape_time.context import EscapeContext
from fmc_core.methods.escape_time.records import Pilot, SampleRun
from fmc_core.methods.escape_time.schedule import EscapeController, schedule_of
from fmc_core.runtime.registry import find_method
from fmc_core.statistics.streams import Purpose


def prepare_sample(map, params, options, observables=()):
    return find_method("sample").prepare(map, params, options | {"observables": observables})


def a_run(t_max=40, **options):
    """As it is before its first step."""
    settings, system, *_ = prepare_sample("tent", {}, {"t_max": t_max} | options)
    shares = np.r_[0, np.exp(tent_ln_rho(range(1, t_max + 1))), (7 / 12) ** t_max]
    pilot = Pilot((2**20 * shares).round().astype(np.int64), 10_000, 0.0, 1e-6, TENT_LAMBDA, [0], 18)
    context = EscapeContext.of(settings, system, pilot, 0)
    stage = schedule_of(context).first_stage()
    replicas = [context.make_replica(stage, Purpose.WALKER, index, 8, 1) for index in range(settings.walkers)]
    return SampleRun(settings=settings, system=system, pilot=pilot, stage=stage, replicas=replicas)


def context_of(run):
    return EscapeController(run).context


def finish_stage(run, share_of_quota=1.0):
    """Each round trip takes 4 upper² steps."""
    upper, walkers = run.stage.upper, [replica.walker for replica in run.replicas]
    trips = -(-run.stage.quota // len(walkers))
    for walker in walkers:
        walker.state["round_trips"], walker.state["steps"] = int(share_of_quota * trips), 4 * upper**2 * trips
        walker.state["work"] = 100 * walker.state["steps"]
    EscapeController(run).merge(walkers)
    for replica in run.replicas:
        begin_stage(replica, run.stage, upper)


def learnt(**settings):
    run = a_run(**settings)
    while not run.stage.production:
        assert len(run.refinements) < 40
        finish_stage(run)
    return run
