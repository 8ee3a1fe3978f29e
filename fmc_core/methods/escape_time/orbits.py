"""`orbits.tsv`: a run's longest orbits, or those of a tilted run's tails, certified."""

import itertools
import logging
from pathlib import Path

from fmc_core.errors import FmcError
from fmc_core.mcmc.wang_landau.records import SampleRun, TiltRun
from fmc_core.methods.escape_time.doubts import JUMPS
from fmc_core.methods.tilted.estimates import analyse_tilt
from fmc_core.methods.tilted.pressure import has_false_stretch
from fmc_core.methods.tilted.tails import coordinate_columns, replay, tails_of
from fmc_core.runtime.storage.checkpoints import ORBITS, read_run
from fmc_core.runtime.storage.tables import Row, distinct_names, write_rows
from fmc_core.systems.probes.certify import certified_orbits

_log = logging.getLogger("fmc")


def write_orbits(folder: Path, count: int) -> list[Row]:
    run = read_run(folder)
    if isinstance(run, TiltRun):
        return _write_tails(folder, run, count)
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
    names = distinct_names(run.system.coordinates, ("t", "bits"))
    rows: list[Row] = [
        {"t": t, "bits": bits} | dict(zip(names, start, strict=True)) for t, bits, start in certified
    ]
    write_rows(folder / ORBITS, rows)
    return rows


def _write_tails(folder: Path, run: TiltRun, count: int) -> list[Row]:
    table, names = analyse_tilt(run).pressure, coordinate_columns(run.system)
    if any(map(has_false_stretch, run.legs.values())):
        raise FmcError(f"{folder} has no tails, since {JUMPS}")
    if not (tails := tails_of(run.legs[beta] for beta in table["beta"][table["converged"]])):
        raise FmcError(f"no β in {folder} has converged, so it has no tails yet")
    certified = (
        tail.labels | {"bits": orbit.bits} | dict(zip(names, orbit.start, strict=True))
        for tail in tails
        if (orbit := replay(run.system, tail))
    )
    if not (rows := list(itertools.islice(certified, count))):
        raise FmcError(f"none of the {len(tails)} orbits kept from the tails could be certified")
    write_rows(folder / ORBITS, rows)
    return rows
