"""The witness's checks of a tilted walk at one β."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fmc_core.methods.tilted.accumulators import HIGH, LOW, Accumulators
from fmc_core.methods.tilted.records import Band, BetaRun, Weighed
from fmc_core.methods.tilted.thresholds import COMMON, MEETINGS, MEETINGS_AT_EACH_LENGTH, SLIGHT
from fmc_core.runtime.step_size import check_integrator
from fmc_core.runtime.validation import check_rounding
from fmc_core.statistics.significance import Check, check_walkers
from fmc_core.statistics.thresholds import LARGEST_DEVIATION
from fmc_core.systems.probes.population import place_text

_OWN_PART = 0.75  # of a band's steps, which are not in the next band too
_LEAST_BANDS = 6
_SAFE = 6.0  # α over a β that is safe
_ALIKE = 1e-7  # jackknife samples that differ by less differ by rounding


def check_walk(run: BetaRun, rows: np.ndarray, errors: np.ndarray, owners: np.ndarray) -> Iterator[Check]:
    """`rows` are the jackknife's of ln Z_n, and `owners` the walkers of its batches."""
    horizon = run.settings.horizon
    yield from check_integrator(run, horizon)
    yield from check_rounding(run, horizon, "try a shorter horizon, or a β nearer to 0")
    if not run.evidence:
        return
    weighed = run.evidence.weighed
    if len(weighed["ln_z"]) > 1:
        yield _against_draws(weighed, rows[0], errors)
    if weighed["least_ln_z"]:
        yield _against_cubes(run, weighed, rows[0], errors)
    if np.ptp(rows[:, -1]) > _ALIKE:
        yield from check_walkers(rows[1:, -1], owners, len(run.replicas), "the last ln Z", horizon)
    if tried := len(run.evidence.replayed):
        false = tried - sum(run.evidence.replayed)
        objection = (
            f"{false} of {tried} orbits from the tails could not be replayed in high precision with the same "
            "sum, so they may be artefacts of rounding: try a shorter horizon"
        )
        what = "orbits from the tails, replayed in high precision"
        yield Check("replay", what, horizon, None, objection if 2 * false > tried else None)


class Reached(NamedTuple):
    """What a walk has found, at n = 1 and at the horizon."""

    first_ln_z: float
    first_mean: float
    ln_z_err: float
    mean_err: float
    measurements: float  # at all lengths


def check_rare_steps(run: BetaRun, beta: float, measured: Reached) -> Iterator[Check]:
    """An error bar knows only what the walk has met. A kind of step that it can hardly have met must be too
    light to matter."""
    if not run.evidence:
        return
    horizon, objections = run.settings.horizon, []
    for step in run.evidence.weighed["rare_steps"]:
        share, heaviness = step["share"], math.exp(min(beta * step["gain"] - measured.first_ln_z, 700))
        tilted = share * heaviness / (1 + share * heaviness)
        moves_ln_z = horizon * abs(tilted - share) > measured.ln_z_err
        matters = moves_ln_z or horizon * tilted * abs(step["gain"] - measured.first_mean) > measured.mean_err
        needed = MEETINGS + MEETINGS_AT_EACH_LENGTH * horizon * min(tilted / COMMON, 1)
        if matters and (met := share * measured.measurements) < needed:
            objections.append(
                f"about {share:.0e} of all steps, {step['where']}, add {step['gain']:.3g} to S, which "
                "matters, but the walk met them too rarely: "
                f"try --round-trips {2 * needed / max(met, 1e-300) * run.settings.round_trips:.0e}"
            )
    what = "that rare kinds of step were met often enough, or hardly matter"
    yield Check("rare_steps", what, horizon, None, next(iter(objections), None))


def check_poles(run: BetaRun, beta: float, measured: Reached) -> Iterator[Check]:
    """Towards a pole, steps beyond those that most batches have met must hardly move a result."""
    if not (run.evidence and (bands := run.evidence.weighed["tail"])):
        return
    reach = np.concatenate([Accumulators.of(each, len(run.replicas)).reach for each in run.replicas])
    if not len(reach := reach[np.isfinite(reach).all(axis=1)]):
        return
    horizon, met = run.settings.horizon, np.median(reach, axis=0)
    unmet: list[Band] = []
    for sign, side in ((-1, LOW), (1, HIGH)):
        tail = [band for band in bands if band["sign"] == sign]
        if _is_a_pole(tail, beta, measured.first_mean):
            unmet += [band for band in tail if sign * band["edge"] > met[side]]
    gains, ln_shares = (np.array([band[key] for band in unmet]) for key in ("gain", "ln_share"))
    tilted = _OWN_PART * np.exp(np.minimum(ln_shares + beta * gains - measured.first_ln_z, 0))
    ln_z_shift = horizon * abs(tilted.sum() - _OWN_PART * np.exp(ln_shares).sum())
    mean_shift = horizon * abs(tilted @ (gains - measured.first_mean))
    objection = None
    if ln_z_shift > SLIGHT * measured.ln_z_err or mean_shift > SLIGHT * measured.mean_err:
        objection = (
            f"steps that add {unmet[0]['edge']:.3g} or beyond to S, as near a pole, are too rare for the "
            f"walk to meet, yet they would move the result: {_tamer(unmet, beta)}"
        )
    yield Check("poles", "that steps beyond those met are too light to matter", horizon, None, objection)


def _is_a_pole(tail: list[Band], beta: float, mean: float) -> bool:
    """What the rarest steps add to the tilted mean falls in proportion to their share if the weight is
    bounded. Once it falls as a power below 2/3, the weights have no third moment, and so no sure error."""
    if len(tail) < _LEAST_BANDS:
        return False
    first, last = tail[len(tail) // 3], tail[-1]
    distances = [abs(band["gain"] - mean) or 1.0 for band in (first, last)]
    ln_growth = beta * (last["gain"] - first["gain"]) + math.log(distances[1] / distances[0])
    return ln_growth > (first["ln_share"] - last["ln_share"]) / 3


def _tamer(unmet: list[Band], beta: float) -> str:
    """If shares fall as exp(−α × gain), weights have a variance up to β = α/2, and no mean from β = α."""
    first, last = unmet[0], unmet[-1]
    rise = last["gain"] - first["gain"]
    if not (beta and rise):
        return "raise --round-trips, or cap the weight"
    safe = (first["ln_share"] - last["ln_share"]) / rise / _SAFE
    return f"try a β between 0 and {min(safe, beta / 2, key=abs):.2g}, or cap the weight"


def _against_draws(weighed: Weighed, ln_z: np.ndarray, errors: np.ndarray) -> Check:
    drawn, count = np.array(weighed["ln_z"]), len(weighed["ln_z"])
    deviations = np.abs(drawn - ln_z[:count]) / np.hypot(weighed["ln_z_err"], errors[:count])
    n, what = int(deviations.argmax()), f"{weighed['draws']:,} uniform starts"
    objection = (
        f"{what} give ln Z_{n} = {drawn[n]:.4g}, where this run has {ln_z[n]:.4g}: "
        "raise --round-trips, or try a β nearer to 0"
    )
    deviation = float(deviations[n])
    return Check.within(LARGEST_DEVIATION, "uniform_draws", what, count - 1, deviation, objection)


def _against_cubes(run: BetaRun, weighed: Weighed, ln_z: np.ndarray, errors: np.ndarray) -> Check:
    least, count = np.array(weighed["least_ln_z"]), len(weighed["least_ln_z"])
    excess = least - (ln_z + LARGEST_DEVIATION * errors)[:count]
    n = int(excess.argmax())
    place = place_text(run.system.box_coordinates, weighed["places"][n])
    objection = (
        f"starts near {place} alone give ln Z_{n} > {least[n]:.4g}, where this run has {ln_z[n]:.4g}. The "
        "walk misses them, as it may an island, sticky orbits or a second saddle: try a horizon below "
        f"{np.argmax(excess > 0)}, a β nearer to 0, or a box around that place"
    )
    what = "a search for small regions that outweigh the rest"
    return Check("heavy_regions", what, count - 1, None, objection if excess[n] > 0 else None)
