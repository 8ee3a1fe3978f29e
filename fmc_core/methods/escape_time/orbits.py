"""A walk's longest orbits, turned into true ones."""

import logging
from collections.abc import Iterator

from fmc_core.errors import FmcError
from fmc_core.methods.escape_time.records import SampleRun
from fmc_core.runtime.storage.tables import Row, distinct_names
from fmc_core.systems.exact import ExactSystem
from fmc_core.systems.probes.certify import Orbit, refine, true_orbit, verified

_log = logging.getLogger("fmc")


def replays(run: SampleRun) -> Iterator[Orbit | None]:
    """Each of the longest kept orbits as a true one, or None where that fails."""
    kept = [(int(t), slot, each) for each in run.replicas for slot, t in enumerate(each.walker.kept_t) if t]
    if not kept:
        raise FmcError("the run has kept no orbit yet")
    longest = max(t for t, _, _ in kept)
    for t, slot, replica in sorted(kept, key=lambda entry: entry[1]):
        if t == longest:
            if true_start := replica.kept_starts.get(str(slot)):
                with (exact := ExactSystem(run.system, run.bits)).precision():
                    orbit = true_orbit(exact, t, exact.parse(true_start))
            else:
                orbit = refine(run.system, replica.walker.kept[slot, : t + 1])
            yield orbit if orbit and verified(run.system, orbit) else None


def certified_rows(run: SampleRun, count: int) -> list[Row]:
    certified, failures = [], 0
    for orbit in replays(run):
        certified += [orbit] if orbit else []
        failures += orbit is None
        if len(certified) == count:
            break
    advice = "raise --bits" if run.bits else "the map may not be hyperbolic there; sample with --engine exact"
    if not certified:
        raise FmcError(f"none of the {failures} kept orbits could be certified: {advice}")
    if failures:
        _log.warning("%d orbit(s) could not be certified and are left out: %s", failures, advice)
    elif len(certified) < count:
        _log.warning("the run kept only %d orbit(s) of that length", len(certified))
    if run.system.has_integrator:
        _log.info("%s", run.system.notes()[0])
    names = distinct_names(run.system.coordinates, ("t", "bits"))
    return [{"t": t, "bits": bits} | dict(zip(names, start, strict=True)) for t, bits, start in certified]
