"""Runs of the tent map whose counts are made up, so that nothing is compiled."""

import numpy as np
from support import TENT_LAMBDA, tent_ln_rho

from fmc_core.mcmc.context import Brief, begin_stage
from fmc_core.mcmc.wang_landau import density_of_states, schedule
from fmc_core.mcmc.wang_landau.records import SampleRun, Survey
from fmc_core.runtime.task import prepare_sample
from fmc_core.statistics.streams import Purpose


def a_run(t_max=40, **settings):
    """As it is before its first step."""
    prepared = prepare_sample("tent", {}, {"t_max": t_max} | settings)
    shares = np.r_[0, np.exp(tent_ln_rho(range(1, t_max + 1))), (7 / 12) ** t_max]
    survey = Survey((2**20 * shares).round().astype(np.int64), 10_000, 0.0, 1e-6, TENT_LAMBDA, [0], 18)
    brief = Brief(prepared.settings, prepared.system, survey, 0)
    stage = schedule.first_stage(brief, 100.0, None)
    replicas = [brief.make_replica(Purpose.WALKER, index, 8, 1) for index in range(brief.settings.walkers)]
    for replica in replicas:
        begin_stage(replica, stage, 0)
    return SampleRun(brief.settings, brief.system, survey, 0, stage, replicas)


def finish_stage(run, share_of_quota=1.0):
    """Each round trip takes 4 top² steps."""
    top, walkers = run.stage.top, [replica.walker for replica in run.replicas]
    trips = -(-run.stage.quota // len(walkers))
    for walker in walkers:
        walker.state["round_trips"], walker.state["steps"] = int(share_of_quota * trips), 4 * top**2 * trips
        walker.state["work"] = 100 * walker.state["steps"]
    run.refinements.append(density_of_states.merge(run.stage, walkers))
    run.stage = schedule.next_stage(Brief.of(run), run.refinements)
    for replica in run.replicas:
        begin_stage(replica, run.stage, top)


def learnt(**settings):
    run = a_run(**settings)
    while not run.stage.production:
        assert len(run.refinements) < 40
        finish_stage(run)
    return run
