"""What the witness of any method does once a run has ended. docs/witness.md says what it is worth."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from fmc_core.runtime.control import News, pool_news
from fmc_core.runtime.job import Job
from fmc_core.runtime.records import Evidence, Run
from fmc_core.statistics.significance import Check
from fmc_core.statistics.thresholds import FRAGILE_ORBITS
from fmc_core.systems.protocol import System

NOT_EXAMINED = "the witness has not checked the run yet; the same command does that"
JUMPS = (
    "the rates jump where fmc cannot locate it, and the tangent misses the stretching there; smooth the "
    "jump, or, if there is no noise, write it with sign or where"
)
_REPLAYS, _MOST_REPLAYS, _LARGEST_REPLAY = 2, 8, 10**7  # the last is rows × dimension²
Record = TypeVar("Record", bound=Run)


def validate(
    run: Record | None,
    gather: Callable[[Record], Evidence],
    job: Job,
    follow_up: Callable[[], None] = lambda: None,
) -> None:
    """Every rank calls this. Rank 0 calls `gather`, and then every rank `follow_up`, which may add to it."""
    found: list[Evidence] = []

    def begin() -> bool:
        if run and run.ending == "done" and not run.evidence:
            found.append(job.control.phase("witness", run, partial(gather, run)))
        return bool(found)

    def end(news: list[News]) -> None:
        assert run
        run.clock.witness += sum(each.working_seconds for each in news)
        job.control.stop_if_asked(run, pool_news(news, run.clock, False))
        (run.evidence,) = found

    if job.world.decide(begin):
        follow_up()
        job.world.decide(end, job.world.gather([job.control.news()]))


def first_replays(outcomes: Iterator[bool], system: System, rows: int, takes_all: bool = False) -> list[bool]:
    """More are tried if any of the first fails."""
    if rows * system.dimension**2 > _LARGEST_REPLAY:
        return []
    found = list(itertools.islice(outcomes, None if takes_all else _REPLAYS))
    return found if all(found) else [*found, *itertools.islice(outcomes, _MOST_REPLAYS - _REPLAYS)]


def check_rounding(run: Run, depth: int, remedy: str) -> Iterator[Check]:
    if not (run.evidence and (found := run.evidence.coarsened)):
        return
    what = f"that {found['tried']} long orbits would be there with only {found['bits']} bits"
    objection = (
        f"{found['changed']} of {found['tried']} long orbits would not be there with only {found['bits']} "
        "bits, as when they pass a critical point or keep to a surface that repels. Others like them need "
        f"more bits than this run has, so they are missing or false: {remedy}"
    )
    yield Check("rounding", what, depth, None, objection if found["changed"] >= FRAGILE_ORBITS else None)
