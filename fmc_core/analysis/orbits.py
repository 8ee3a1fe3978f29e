"""`orbits.tsv`: a run's longest orbits, certified."""

import logging
from pathlib import Path

from fmc_core.analysis.certify import certified_orbits
from fmc_core.errors import FmcError
from fmc_core.sampling.records import SampleRun
from fmc_core.storage.checkpoints import read_run
from fmc_core.storage.tables import write_rows

ORBITS = "orbits.tsv"
_log = logging.getLogger("fmc")


def write_orbits(folder: Path, count: int) -> list[dict[str, int | str]]:
    run = read_run(folder)
    if not isinstance(run, SampleRun):
        raise FmcError(f"{folder} holds a uniform run, which keeps no orbits")
    certified, failures = certified_orbits(run, count)
    advice = "raise --bits" if run.bits else "the map may not be hyperbolic there; sample with --engine exact"
    if not certified:
        raise FmcError(f"none of the {failures} kept orbits could be certified: {advice}")
    if failures:
        _log.warning("%d orbit(s) could not be certified and are left out: %s", failures, advice)
    elif len(certified) < count:
        _log.warning("the run kept only %d orbit(s) of that length", len(certified))
    if run.system.steps:
        _log.info("%s", run.system.notes()[0])
    rows = [
        {"t": t, "bits": bits} | dict(zip(run.system.coordinates, start, strict=True))
        for t, bits, start in certified
    ]
    write_rows(folder / ORBITS, rows)
    return rows
