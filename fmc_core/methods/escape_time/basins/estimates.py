"""From a run's pictures and counts to the result of `fmc basins`."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fmc_core.methods.escape_time.basins.entropy import entropy_summary
from fmc_core.methods.escape_time.basins.pictures import Census, census
from fmc_core.methods.escape_time.basins.pressure import pressure_root
from fmc_core.methods.escape_time.basins.records import NO_START, STAYS, BasinsRun
from fmc_core.methods.escape_time.basins.uncertainty import uncertainty
from fmc_core.methods.escape_time.basins.wada import wada_summary
from fmc_core.methods.escape_time.exit_shares import exit_findings
from fmc_core.runtime.result import Result, Summary, clock_summary, with_error
from fmc_core.runtime.step_size import check_integrator, step_objection
from fmc_core.statistics.lifetimes import LOG_ENDS, Lifetimes
from fmc_core.statistics.significance import Check, objections, verdict
from fmc_core.statistics.slopes import Slope, rate_summary
from fmc_core.statistics.thresholds import LARGEST_DEVIATION, LONE_DEVIATION
from fmc_core.systems.exit_names import INSIDE, way_names
from fmc_core.systems.probes.integration import integration_summary

# Every start is followed equally far, so the exits of all bins weigh the same.
_ALL_ALIKE = Lifetimes(LOG_ENDS, np.zeros(len(LOG_ENDS)), np.append(np.zeros(len(LOG_ENDS) - 1), 1))


def analyse_basins(run: BasinsRun) -> Result:
    system, plane, seen = run.system, run.plane, census(run)
    table, alpha, why_none = uncertainty(run, seen)
    root, exits = pressure_root(run), exit_findings(system, run.departures, _ALL_ALIKE)
    checks = [
        *_check_pressure(alpha, root),
        *(list(check_integrator(run, run.horizon)) or [_check_step(run)] if system.has_integrator else ()),
    ]
    reasons = [*system.doubts(), *objections(checks), *filter(None, [why_none])]
    summary = verdict(reasons if run.ending else ["the run has not finished"], checks)
    summary |= rate_summary("uncertainty_exponent", alpha and alpha.reported(1))
    summary |= {"why_no_uncertainty_exponent": why_none, "why_no_boundary_dimension": why_none}
    summary |= {"fitted_distances": alpha and [2.0 ** (0.5 - each) for each in alpha.bins]}
    summary |= {"uncertain_in": "exit" if seen.tells_by_way else "escape time"}
    for name, codimension in (("boundary_dimension", alpha), ("pressure_dimension", root)):
        summary[name] = codimension and plane.dimension - codimension.estimate.value
        summary[f"{name}_err"] = codimension and codimension.error
    advice = "choose another plane" if len(system.named_exits) > 1 else "name the exits with exits="
    few = f"it takes two basins, and the picture shows one; {advice}"
    summary |= entropy_summary(run.entropy, "no box has been sampled yet" if seen.tells_by_way else few)
    summary |= wada_summary(run.neighbours, len(seen.basins)) | exits.summary | _effort(run, seen)
    summary["notes"] = [*exits.notes, *_notes(run, seen, alpha, root), *system.notes()]
    summary |= integration_summary(system, [])
    return replace(Result.of(run, summary, uncertainty=table, **exits.tables), arrays=_arrays(run))


def _check_step(run: BasinsRun) -> Check:
    what = f"uniform starts with half the step, {run.system.integrator_step / 2:.3g}"
    objection = step_objection(run.system, f"escape times or exits move by {run.step_shift:.0f} errors")
    return Check.within(LARGEST_DEVIATION, "step", what, run.horizon, run.step_shift, objection)


def _is_smooth(alpha: Slope) -> bool:
    return bool(alpha.estimate.value > 1 - LONE_DEVIATION * alpha.error)


def _check_pressure(alpha: Slope | None, root: Slope | None) -> Iterator[Check]:
    if not (alpha and root) or (_is_smooth(alpha) and root.estimate.value < 1):
        return
    measured, expected = float(alpha.estimate.value), min(float(root.estimate.value), 1)
    deviation = abs(measured - expected) / math.hypot(alpha.error, root.error)
    theirs = with_error(expected, float(root.error))
    what = f"the exponent against the root of the pressure, {theirs}"
    objection = (
        f"the uncertainty exponent is {with_error(measured, float(alpha.error))}, but the root of the "
        f"pressure is {theirs}: raise --pairs, unless the boundary holds only a part of the saddle"
    )
    yield Check.within(LONE_DEVIATION, "pressure", what, root.bins[1], deviation, objection)


def _notes(run: BasinsRun, seen: Census, alpha: Slope | None, root: Slope | None) -> Iterator[str]:
    if run.ending and alpha and not root:
        yield (
            "the root of the pressure could not check the dimension, since more than one direction expands, "
            "or none does, or too few orbits live long"
        )
    if alpha and root and _is_smooth(alpha) and root.estimate.value < 1 - LONE_DEVIATION * root.error:
        yield "the boundary is smooth though the saddle is fractal, so the saddle lies within one basin"
    if STAYS in seen.basins:
        yield f"the orbits that are still inside at t = {run.horizon:,} are taken for a basin of their own"


def _effort(run: BasinsRun, seen: Census) -> Summary:
    summary: Summary = {"never_escaping_fraction": seen.shares[STAYS], "never_escaping_horizon": run.horizon}
    summary |= {"pairs": run.done, "map_iterations": run.iterations}
    return summary | clock_summary(run.clock) | {"picture_cpu_seconds": run.pictures[0].seconds}


def _arrays(run: BasinsRun) -> dict[str, np.ndarray]:
    system, (first, last) = run.system, run.plane.ranges.T
    names = [*(way_names(system) if system.named_exits else ["escaped"]), INSIDE]
    numbers = np.arange(NO_START + 1).astype(np.int8)
    numbers[[STAYS, NO_START]] = len(names) - 1, -1
    arrays = {"exit_names": np.array(names), "axes": np.array(run.plane.labels)}
    for zoom, picture in enumerate(run.pictures):
        times = (
            picture.times if system.duration else picture.t.astype(np.float32) * np.float32(system.interval)
        )
        arrays[f"exit_{zoom}"] = numbers[picture.ways]
        arrays[f"escape_time_{zoom}"] = np.where(picture.t > 0, times, np.float32("nan"))
        edges = np.add.outer([0, picture.side], picture.corner)
        arrays[f"extent_{zoom}"] = (first + (last - first) * edges).T.ravel()
    return arrays
