"""The course of `fmc rate`: direct sampling, a walk if one is wanted, and the exponents."""

from functools import partial

from fmc_core.methods.escape_time.rate.drawing import draw
from fmc_core.methods.escape_time.rate.exponents import gather_evidence
from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import RateRun
from fmc_core.methods.escape_time.rate.walking import take_the_walk
from fmc_core.runtime.control import pool_news
from fmc_core.runtime.job import Job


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
