"""The witness's checks of a tilted walk at one β."""

from collections.abc import Iterator

import numpy as np

from fmc_core.sampling.records import SampleRun, Weighed
from fmc_core.witness.checks import LARGEST_DEVIATION, LONE_DEVIATION, Check, check_integrator
from fmc_core.witness.statistics import walker_disagreement

_PLACES_SHOWN = 4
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
    named = list(zip(leg.system.box_coordinates, weighed["places"][n], strict=True))
    place = ", ".join(f"{name} = {value:.9g}" for name, value in named[:_PLACES_SHOWN])
    objection = (
        f"starts near {place} alone give ln Z_{n} > {least[n]:.4g}, where this run has {ln_z[n]:.4g}. The "
        "walk misses them, as it may an island, sticky orbits or a second saddle: try a horizon below "
        f"{np.argmax(excess > 0)}, a β nearer to 0, or a box around that place"
    )
    what = "a search for small regions that outweigh the rest"
    return Check("heavy_regions", what, count - 1, None, objection if excess[n] > 0 else None)
