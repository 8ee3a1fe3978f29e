"""What stands at the top of the report: each job that failed, and each walk that should have converged."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from fmc_core.inputs.values import briefly
from fmc_core.pipeline.cluster.logs import last_words, tail
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.runtime.result import Result

_LOG_LINES = 20


class Trouble(NamedTuple):
    name: str
    params: str  # those that the config sets
    state: str
    reason: str
    log: str  # within the results
    log_tail: str


def troubles(plan: Plan, results: Mapping[str, Result], failed_logs: Iterable[Path]) -> list[Trouble]:
    def trouble(name: str, state: str, reason: str, log: str) -> Trouble:
        run = plan.runs.get(name)
        params = [f"{each} = {briefly(run.settings.params[each])}" for each in run.given] if run else []
        last_lines = tail(plan.out / log).splitlines()[-_LOG_LINES:]
        return Trouble(name, ", ".join(params), state, reason, log, "\n".join(last_lines))

    folders = {run.log: run.folder for run in plan.runs.values()}
    failed = []
    for log in sorted(str(path.relative_to(plan.out)) for path in failed_logs):
        name = folders.get(log, log.removeprefix("logs/").removesuffix(".log"))
        failed.append(trouble(name, "failed", last_words(plan.out / log) or "it left no message", log))
    return failed + [
        trouble(walk.folder, "unconverged", "; ".join(result.why_not_converged), walk.log)
        for walk in plan.sampled
        if (result := results.get(walk.name)) and not (result.converged or walk.is_expected_bound(result))
    ]


def verdict_text(is_converged: bool, is_expected_bound: bool) -> str:
    return "yes" if is_converged else "a bound, as expected" if is_expected_bound else "NO"
