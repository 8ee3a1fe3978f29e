"""A workflow's runs at a glance, and the time left. It reads little, so it can be asked often."""

import atexit
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack, suppress
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple

from fmc_core.errors import FmcError
from fmc_core.pipeline.cluster.ledger import DRIVER_FOLDER, Ledger
from fmc_core.pipeline.cluster.slurm import has_ended
from fmc_core.pipeline.planning.cases import Planned
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.runtime.storage.checkpoints import CURRENT, read_checkpoint
from fmc_core.runtime.storage.lock import live_holder
from fmc_core.runtime.ticking import ticking

_MOST_LINES = 10
_LOOK_SECONDS, _PAUSES, _PAUSE_SHARE = 2.0, (10.0, 600.0), 0.05


class Standing(NamedTuple):
    folder: str
    state: Literal["done", "running", "waiting", "failed"]
    detail: str = ""
    ranks: int = 1
    seconds_left: float = 0.0  # on those ranks


def standings(plan: Plan, failed_logs: Collection[Path] = ()) -> list[Standing]:
    return [_standing(plan, run, plan.out / run.log in failed_logs) for run in plan.runs.values()]


def _standing(plan: Plan, run: Planned, has_failed: bool) -> Standing:
    folder = plan.out / run.folder
    if (plan.out / run.marker).exists():
        return Standing(run.folder, "done")
    if has_failed:
        return Standing(run.folder, "failed", f"failed; see {(plan.out / run.log).absolute()}")
    if holder := live_holder(folder):
        ranks, seconds = holder.get("ranks", run.ranks), holder.get("seconds_left")
        seconds = _core_seconds_left(plan, run) / ranks if seconds is None else seconds
        return Standing(run.folder, "running", str(holder.get("progress")), ranks, seconds)
    is_starting, note = queue_news(folder)
    seconds = _core_seconds_left(plan, run) / run.ranks
    return Standing(run.folder, "running" if is_starting else "waiting", note, run.ranks, seconds)


def queue_news(folder: Path) -> tuple[bool, str]:
    """Whether the run's SLURM job is running, and what the driver last heard of it."""
    job = Ledger(folder).last
    if not job or has_ended(job.state):
        return False, ""
    if not live_holder(folder.parents[1] / DRIVER_FOLDER):
        return False, f"no driver follows SLURM job {job.id}; the same command does" * bool(job.id)
    note = f"SLURM job {job.id} is {job.state.lower()}" if job.id else "not yet taken by SLURM"
    return job.state == "RUNNING", f"{note} ({job.reason})" if job.reason else note


def _core_seconds_left(plan: Plan, run: Planned) -> float:
    """At the run's own pace if it has one, and else by the cost model."""
    file = plan.out / run.folder / CURRENT
    with suppress(OSError, FmcError):
        done, seconds = _production(file, file.stat().st_mtime)
        if done:
            return max(run.settings.goal - done, 0) * seconds / done
    return 3600 * plan.needs(run).core_hours


@lru_cache(maxsize=20_000)
def _production(file: Path, _changed_at: float) -> tuple[int, float]:
    """Round trips or samples, and their CPU seconds."""
    if not (run := read_checkpoint(file)):
        return 0, 0.0
    return run.done, run.clock.production


def time_left(runs: list[Standing], cores: int | None = None) -> str:
    """If as many cores stay busy as now, or as are given. Empty when nothing is left."""
    left = [run for run in runs if run.state in ("running", "waiting")]
    if not left:
        return ""
    longest = max(run.seconds_left for run in left)
    busy = cores or sum(run.ranks for run in left if run.state == "running")
    if not busy:
        return f"roughly {_duration(longest)} left once all are running"
    return f"roughly {_duration(max(longest, sum(run.ranks * run.seconds_left for run in left) / busy))} left"


def _duration(seconds: float) -> str:
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}" if seconds < 1e9 else "many years"
    return f"{seconds:.0f} s"


def overview_text(runs: list[Standing], cores: int | None = None) -> str:
    counts = Counter(run.state for run in runs)
    head = f"{counts['done']} done, {counts['running']} running, {counts['waiting']} waiting"
    head += f", {counts['failed']} failed" * bool(counts["failed"])
    order = {"failed": 0, "running": 1, "waiting": 2}
    shown = sorted((run for run in runs if run.detail), key=lambda run: (order[run.state], -run.seconds_left))
    lines = ["; ".join(filter(None, [f"Cases and baselines: {head}", time_left(runs, cores)]))]
    lines += [f"  {run.folder}: {run.detail}" for run in shown[:_MOST_LINES]]
    if len(shown) > _MOST_LINES:
        lines.append(f"  and {len(shown) - _MOST_LINES} more, which fmc status lists")
    return "\n".join(lines)


def keep_showing(
    plan: Plan, show: Callable[[str], None], failed_logs: Callable[[], Iterable[Path]], cores: int | None
) -> None:
    """In the background, and ever more rarely, so that a week's output stays readable."""

    def look() -> float:
        with suppress(OSError):  # a shared file system comes and goes
            runs = standings(plan, set(failed_logs()))
            if all(run.state in ("done", "failed") for run in runs):
                return threading.TIMEOUT_MAX
            show(overview_text(runs, cores))
        return min(max(_PAUSE_SHARE * (time.monotonic() - started), _PAUSES[0]), _PAUSES[1])

    started, looking = time.monotonic(), ExitStack()
    looking.enter_context(ticking(_LOOK_SECONDS, look))
    atexit.register(looking.close)  # h5py hangs or crashes if Python cuts the thread off while it reads
