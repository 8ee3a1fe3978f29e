"""How far runs have come. It only reads, so it is safe beside a running job."""

import os
from contextlib import suppress
from pathlib import Path

from fmc_core.analysis.estimates import analyse
from fmc_core.analysis.result import Result
from fmc_core.errors import FmcError
from fmc_core.planning.launch import plan_files, read_plan
from fmc_core.storage.checkpoints import CURRENT, PREVIOUS, find_run
from fmc_core.storage.lock import LOCK, looks_live, read_lock
from fmc_core.summaries.readable import describe, plain_table, with_error

_DEEPEST = 3  # folders below the one given


def status_text(folder: Path) -> str:
    folder = folder.parent if folder.name == CURRENT else folder
    if not folder.is_dir():
        raise FmcError(f"there is no folder {folder}")
    found = _run_folders(folder)
    if found == [folder]:
        state, progress, result = _state(folder)
        return f"{state}: {progress}" + (f"\n{describe(result)}" if result else "")
    for file in plan_files(folder):
        with suppress(FmcError):  # a user's map may have stayed behind when the folder moved
            found += [folder / name for name in read_plan(file).runs]
    if not found:
        raise FmcError(f"there is no run in {folder}")
    rows = [_row(each, folder) for each in sorted(set(found))]
    states = [row["state"] for row in rows]
    counts = ", ".join(f"{states.count(state)} {state}" for state in sorted(set(states)))
    return f"{plain_table(rows)}\n\n{counts}"


def _run_folders(top: Path) -> list[Path]:
    found = []
    for place, folders, files in os.walk(top):
        is_run = bool({CURRENT, PREVIOUS, LOCK} & set(files))
        found += [Path(place)] * is_run
        is_last = is_run or len(Path(place).relative_to(top).parts) >= _DEEPEST
        folders[:] = [] if is_last else [name for name in folders if not name.startswith(".")]
    return found


def _row(folder: Path, top: Path) -> dict[str, str]:
    try:
        state, progress, result = _state(folder)
    except FmcError as error:
        state, progress, result = "damaged", str(error), None
    kappa = with_error(result.kappa, result.kappa_err) if result else ""
    return {"run": str(folder.relative_to(top)), "state": state, "kappa": kappa, "progress": progress}


def _state(folder: Path) -> tuple[str, str, Result | None]:
    holder, run = read_lock(folder), find_run(folder)
    result = analyse(run) if run else None
    if holder and looks_live(holder):
        return "running", str(holder.get("progress")), result
    if not run or not result:
        return "waiting", "no checkpoint yet", None
    unit = "samples" if "samples" in result.summary else "round_trips"
    progress = f"{result[unit]:,}/{result.settings[unit]:,} {unit.replace('_', ' ')}"
    if not run.ending:
        return "stopped", f"{progress}; the same command resumes it", result
    if result.converged or unit == "samples":
        return "done", progress, result
    return "unconverged", f"{progress}; {result.why_not_converged[0]}", result
