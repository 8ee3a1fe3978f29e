"""The course of `fmc rate`: direct sampling, a walk if one is wanted, and the exponents."""

from functools import partial

import numpy as np

from fmc_core.methods.escape_time.exponents.growth import Decay, measure_growth
from fmc_core.methods.escape_time.rate.drawing import draw
from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import RateEvidence, RateRun
from fmc_core.methods.escape_time.rate.walking import take_the_walk
from fmc_core.runtime.control import pool_news
from fmc_core.runtime.job import Job
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.statistics.tails import EXPONENTIAL


def gather_evidence(run: RateRun) -> RateEvidence:
    reading, system = Reading(run), run.system
    tail = reading.tail
    rate = reading.kappa_of(tail) if tail and tail.law == EXPONENTIAL else None
    if run.method == "walk" or not (tail and rate) or system.misses_stretching:
        return RateEvidence(growth=np.zeros(0))
    system = system.with_steps(run.steps) if run.steps > system.steps else system
    decay = Decay(reading.lifetimes, tail, rate.kappa, run.main.sampling_seconds)
    growth = measure_growth(system, decay, stream(run.settings, Purpose.SPECTRUM))
    return RateEvidence(growth=growth.sums, stride=growth.stride, crosses_a_jump=growth.crosses_a_jump)


def take_to_the_end(run: RateRun | None, job: Job) -> None:
    """Every rank calls this, but only the root holds the run."""

    def is_direct() -> bool:
        return bool(run and run.method == "direct")

    def end() -> None:
        assert run
        if run.method == "walk":
            run.ending = "done" if run.walk and run.walk.ending == "done" else "budget"
        else:
            run.ending = "budget" if run.order else "done" if Reading(run).shortfall <= 1 else "stalled"
        if not run.evidence:
            ending, run.ending = run.ending, ""
            run.evidence = job.control.phase("measuring the exponents", run, partial(gather_evidence, run))
            run.ending = ending
        job.control.stop_if_asked(run, pool_news([job.control.news()], run.clock, False))

    draw(run, job)
    was_direct = job.world.decide(is_direct)
    take_the_walk(run, job)
    if not was_direct and job.world.decide(is_direct):  # the walk was given up
        draw(run, job)
    job.world.decide(end)
