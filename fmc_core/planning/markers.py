"""A `.done-*` marker tells Snakemake that a run is finished. It must not outlive the run."""

from contextlib import suppress
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.planning.cases import Planned
from fmc_core.planning.plan import Plan
from fmc_core.sampling.records import TiltRun
from fmc_core.storage.checkpoints import CURRENT, read_checkpoint


def remove_false_markers(plan: Plan) -> list[Path]:
    """Returns the folders that must be run again."""
    runs: dict[Path, Planned | None] = {plan.out / run.marker: run for run in plan.runs.values()}
    if plan.paper:
        runs[plan.out / plan.paper.matched_marker] = None
    false = [marker for marker, run in runs.items() if marker.exists() and _is_false(marker.parent, run)]
    for marker in false:
        with suppress(OSError):
            marker.unlink()
    return [marker.parent for marker in false]


def _is_false(folder: Path, run: Planned | None) -> bool:
    try:
        stored = read_checkpoint(folder / CURRENT)
    except FmcError:  # of a newer format, or unreadable to this user: redoing it would not help
        return False
    tables = ("summary.json", "pressure.tsv" if isinstance(stored, TiltRun) else "density.tsv")
    if not stored or not stored.ending or not all((folder / name).exists() for name in tables):
        return True
    return run is not None and not run.is_met_by(stored.settings)
