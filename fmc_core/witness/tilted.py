"""The witness's checks of a tilted walk at one β."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmc_core.sampling.records import SampleRun, Weighed
from fmc_core.witness.checks import LARGEST_DEVIATION, LONE_DEVIATION, Check, check_integrator, place_text
from fmc_core.witness.statistics import walker_disagreement

_MEETINGS, _MEETINGS_AT_EACH_LENGTH, _COMMON = 30, 10, 0.05  # the second, once the tilt makes a step common
_ALIKE = 1e-7  # jackknife samples that differ by less differ by rounding


def check_leg(leg: SampleRun, rows: np.ndarray, errors: np.ndarray, owners: np.ndarray) -> Iterator[Check]:
    """`rows` are the jackknife's of ln Z_n, and `owners` the walkers of its batches."""
    horizon = leg.settings.t_max - 1
    yield from (check._replace(depth=horizon) for check in check_integrator(leg))
    if not (leg.evidence and (weighed := leg.evidence.weighed)):
        return
    if len(weighed["ln_z"]) > 1:
        yield _against_draws(weighed, rows[0], errors)
    if weighed["least_ln_z"]:
        yield _against_cubes(leg, weighed, rows[0], errors)
    if np.ptp(rows[:, -1]) > _ALIKE and (deviation := walker_disagreement(rows[1:, -1], owners)) is not None:
        objection = "the walkers disagree on the last ln Z by more than their errors: raise --round-trips"
        what = f"the agreement of {len(leg.replicas)} walkers"
        yield Check("walkers", what, horizon, deviation, objection if deviation > LONE_DEVIATION else None)
    if tried := len(leg.evidence.replayed):
        false = tried - sum(leg.evidence.replayed)
        objection = (
            f"{false} of {tried} orbits from the tails could not be replayed in high precision with the same "
            "sum, so they may be artefacts of rounding: try a shorter horizon"
        )
        what = "orbits from the tails, replayed in high precision"
        yield Check("replay", what, horizon, None, objection if 2 * false > tried else None)


class Measured(NamedTuple):
    """What a walk has found, at n = 1 and at the horizon."""

    first_ln_z: float
    first_mean: float
    ln_z_err: float
    mean_err: float
    measurements: float  # at all lengths


def check_rare_steps(leg: SampleRun, beta: float, measured: Measured) -> Iterator[Check]:
    """An error bar knows only what the walk has met. A kind of step that it can hardly have met must be too
    light to matter."""
    if not (leg.evidence and leg.evidence.weighed):
        return
    horizon, objections = leg.settings.t_max - 1, []
    for step in leg.evidence.weighed["rare_steps"]:
        share, heaviness = step["share"], math.exp(min(beta * step["gain"] - measured.first_ln_z, 700))
        tilted = share * heaviness / (1 + share * heaviness)
        matters = (
            horizon * abs(tilted - share) > measured.ln_z_err
            or horizon * tilted * abs(step["gain"] - measured.first_mean) > measured.mean_err
        )
        needed = _MEETINGS + _MEETINGS_AT_EACH_LENGTH * horizon * min(tilted / _COMMON, 1)
        if matters and (met := share * measured.measurements) < needed:
            objections.append(
                f"about {share:.0e} of all steps, {step['where']}, add {step['gain']:.3g} to S, which "
                "matters, but the walk met them too rarely: "
                f"try --round-trips {2 * needed / max(met, 1e-300) * leg.settings.round_trips:.0e}"
            )
    what = "that rare kinds of step were met often enough, or hardly matter"
    yield Check("rare_steps", what, horizon, None, next(iter(objections), None))


def _against_draws(weighed: Weighed, ln_z: np.ndarray, errors: np.ndarray) -> Check:
    drawn, count = np.array(weighed["ln_z"]), len(weighed["ln_z"])
    deviations = np.abs(drawn - ln_z[:count]) / np.hypot(weighed["ln_z_err"], errors[:count])
    n, what = int(deviations.argmax()), f"{weighed['draws']:,} uniform starts"
    objection = (
        f"{what} give ln Z_{n} = {drawn[n]:.4g}, where this run has {ln_z[n]:.4g}: "
        "raise --round-trips, or try a β nearer to 0"
    )
    deviation = float(deviations[n])
    return Check(
        "uniform_draws", what, count - 1, deviation, objection if deviation > LARGEST_DEVIATION else None
    )


def _against_cubes(leg: SampleRun, weighed: Weighed, ln_z: np.ndarray, errors: np.ndarray) -> Check:
    least, count = np.array(weighed["least_ln_z"]), len(weighed["least_ln_z"])
    excess = least - (ln_z + LARGEST_DEVIATION * errors)[:count]
    n = int(excess.argmax())
    place = place_text(leg.system.box_coordinates, weighed["places"][n])
    objection = (
        f"starts near {place} alone give ln Z_{n} > {least[n]:.4g}, where this run has {ln_z[n]:.4g}. The "
        "walk misses them, as it may an island, sticky orbits or a second saddle: try a horizon below "
        f"{np.argmax(excess > 0)}, a β nearer to 0, or a box around that place"
    )
    what = "a search for small regions that outweigh the rest"
    return Check("heavy_regions", what, count - 1, None, objection if excess[n] > 0 else None)
