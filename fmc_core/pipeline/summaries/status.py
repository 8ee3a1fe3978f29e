"""How far runs have come. It only reads, so it is safe beside a running job."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.pipeline.cluster.logs import STOPPED, own_error
from fmc_core.pipeline.planning.cases import Planned
from fmc_core.pipeline.planning.launch import plan_files, read_plan
from fmc_core.pipeline.planning.plan import Plan
from fmc_core.pipeline.summaries.overview import queue_news, standings, time_left
from fmc_core.runtime.registry import find_method, module, one_shot_in
from fmc_core.runtime.result import Result, with_error
from fmc_core.runtime.storage.checkpoints import CURRENT, PREVIOUS, analyse, find_run
from fmc_core.runtime.storage.lock import LOCK, live_holder
from fmc_core.runtime.terminal.readable import describe, plain_table

_DEEPEST = 3  # folders below the one given


def status_text(folder: Path) -> str:
    folder = folder.parent if folder.name == CURRENT else folder
    if not folder.is_dir():
        raise FmcError(f"there is no folder {folder}")
    if one_shot := one_shot_in(folder):
        return f"done\n{module(one_shot[0]).describe_folder(folder)}"
    found = _run_folders(folder)
    if found == [folder]:
        state, progress, result = _state(folder)
        return f"{state}: {progress}" + (f"\n{describe(result)}" if result else "")
    unfinished: dict[Path, str | None] = {}  # the workflow's runs, and why each has failed, if it has
    planned: dict[Path, Planned] = {}
    estimate = ""
    for file in plan_files(folder):
        with suppress(FmcError):  # a user's map may have stayed behind when the folder moved
            plan = read_plan(file)
            left = (run for run in plan.runs.values() if not (folder / run.marker).exists())
            logs = {folder / run.folder: folder / run.log for run in left}
            unfinished = {each: _failure(each, log) for each, log in logs.items()}
            planned = {folder / name: run for name, run in plan.runs.items()}
            found += planned
            estimate = time_left(standings(plan, [log for each, log in logs.items() if unfinished[each]]))
    if not found:
        raise FmcError(f"there is no run in {folder}")
    rows = [_row(each, folder, unfinished, planned.get(each)) for each in sorted(set(found))]
    states = [row["state"] for row in rows]
    counts = ", ".join(f"{states.count(state)} {state}" for state in sorted(set(states)))
    return f"{plain_table(rows)}\n\n{'; '.join(filter(None, [counts, estimate]))}"


def _failure(folder: Path, log: Path) -> str | None:
    """Of a workflow's run that is unfinished, and has no job."""
    error = None if live_holder(folder) else own_error(log)
    return None if not error or error.startswith(STOPPED) else f"{error}; see {log}"


def _run_folders(top: Path) -> list[Path]:
    found = []
    for place, folders, files in os.walk(top):
        is_run = bool({CURRENT, PREVIOUS, LOCK} & set(files))
        found += [Path(place)] * is_run
        is_last = is_run or len(Path(place).relative_to(top).parts) >= _DEEPEST
        folders[:] = [] if is_last else [name for name in folders if not name.startswith(".")]
    return found


def _row(
    folder: Path, top: Path, unfinished: Mapping[Path, str | None], run: Planned | None
) -> dict[str, str]:
    try:
        state, progress, result = _state(folder)
    except FmcError as error:
        state, progress, result = "damaged", str(error), None
    if state == "unconverged" and run and result and run.is_expected_bound(result):
        state = "bound"
    if failure := unfinished.get(folder):
        state, progress = "failed", failure
    elif folder in unfinished and state != "running" and (note := queue_news(folder)[1]):
        state, progress = "waiting", f"{progress.partition(';')[0]}; {note}"
    kappa = with_error(result.kappa, result.kappa_err) if result and "kappa" in result.summary else ""
    return {"run": str(folder.relative_to(top)), "state": state, "kappa": kappa, "progress": progress}


def _state(folder: Path) -> tuple[str, str, Result | None]:
    holder, run = live_holder(folder), find_run(folder)
    result = analyse(run) if run else None
    if holder:
        return "running", str(holder.get("progress")), result
    if not run or not result:
        return "waiting", "no checkpoint yet", None
    unit = run.settings.unit
    progress = f"{result.summary.get(unit, run.done):,}/{run.settings.goal:,} {unit.replace('_', ' ')}"
    if not run.ending:
        return "stopped", f"{progress}; the same command resumes it", result
    if doubts := find_method(result.kind).doubts(result):
        return "unconverged", f"{progress}; {doubts[0]}", result
    return "done", progress, result


def estimate_table(plan: Plan) -> str:
    rows = []
    for folder, run in sorted(plan.runs.items(), key=lambda item: plan.needs(item[1]).core_hours):
        hours, minutes, megabytes = plan.needs(run)
        asked = {"ranks": run.ranks, "minutes asked": minutes, "MB a rank": megabytes}
        rows.append({"run": folder, **asked, "core-hours": f"{hours:.3g}"})
    return f"{plain_table(rows)}\n\nAbout {plan.core_hours:.3g} core-hours in all, within a factor of 3."
