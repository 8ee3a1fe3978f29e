"""The pilot run at one β: a first guess of ln Z, and whether doubles can resolve where the weight gathers."""

import math

import numpy as np
from scipy.special import logsumexp

from fmc_core.mcmc.wang_landau.schedule import Schedule
from fmc_core.methods.tilted.accumulators import Accumulators
from fmc_core.methods.tilted.birkhoff_sums import BirkhoffSums
from fmc_core.methods.tilted.context import TiltedContext
from fmc_core.methods.tilted.records import BetaPilot, BetaRun
from fmc_core.methods.tilted.settings import BetaSettings
from fmc_core.methods.tilted.thresholds import LEAST_BETA, LN_NEGLIGIBLE
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.probes.closedness import check_closed
from fmc_core.systems.probes.population import Population
from fmc_core.systems.probes.stretching import estimate_stretching
from fmc_core.systems.protocol import System

_LINES, _POINTS, _ZOOM, _ZOOMS = 4, 64, 16, 10
_TRUSTED_COUNT = 10
_COORDINATES_DRAWN, _LEAST_DRAWS, _DEPTH = 2**14, 128, 6


def start_beta(settings: BetaSettings, system: System) -> BetaRun:
    pilot = _pilot_run(settings, system)
    context = TiltedContext(settings, system, pilot.ln_rho)
    replicas = context.first_replicas(stage := Schedule(context).first_stage())
    for replica in replicas:
        Accumulators.of(replica, settings.walkers)
    return BetaRun(settings=settings, system=system, pilot=pilot, stage=stage, replicas=replicas)


def _pilot_run(settings: BetaSettings, system: System) -> BetaPilot:
    population, horizon = Population(system, stream(settings, Purpose.PILOT)), settings.horizon
    if system.is_closed:
        check_closed(population)
    draws = max(population.affordable(_COORDINATES_DRAWN // system.dimension, _LEAST_DRAWS), _LEAST_DRAWS)
    totals = BirkhoffSums(population).totals(population.box_points(draws), min(_DEPTH, horizon), strict=True)
    counts = np.isfinite(totals).sum(axis=1)
    known = totals[counts >= _TRUSTED_COUNT]
    ln_z = logsumexp(np.nan_to_num(settings.beta * known, nan=-np.inf), axis=1) - np.log(draws)
    slope = ln_z[-1] / (len(ln_z) - 1) if len(ln_z) > 1 else -np.log(draws / _TRUSTED_COUNT)
    guess = np.r_[0, ln_z, ln_z[-1] + slope * np.arange(1, horizon + 2 - len(ln_z))]
    expanding = estimate_stretching(system).expanding if settings.beta == 1 else []
    return BetaPilot(np.r_[0, counts], len(counts) - 1, expanding, guess, _why_hopeless(settings, population))


def _why_hopeless(settings: BetaSettings, population: Population) -> str:
    if settings.turns and settings.beta < LEAST_BETA:
        return (
            "this far below β = 0 the weight goes to orbits that hardly stretch: sticky ones, and directions "
            "that lie ever closer to the contracting one. The walk cannot sample those: "
            f"keep to β ≥ {LEAST_BETA}, or give a weight of your own"
        )
    if place := _pole(settings.beta, population):
        return f"exp(β S) has a pole at {place}, so Z is infinite or nearly so: keep β nearer to 0"
    return ""


def _pole(beta: float, population: Population) -> str:
    """Zooms in on the heaviest point of the first step, along a few lines through the box."""
    box, sums, lines = population.system.box, BirkhoffSums(population), np.arange(_LINES)
    axes = population.rng.permutation(max(box.dimension, _LINES))[:_LINES] % box.dimension
    shares = np.repeat(population.rng.random((_LINES, 1, box.dimension)), _POINTS, axis=1)
    centres, ln_masses = np.full(_LINES, 0.5), []
    for width in float(_ZOOM) ** -np.arange(_ZOOMS + 1):
        low = (centres - width / 2).clip(0, 1 - width)
        shares[lines, :, axes] = low[:, None] + width * (np.arange(_POINTS) + 0.4) / _POINTS
        points = box.at(shares)
        totals = sums.totals(points.reshape(-1, box.dimension).T, 1)[1].reshape(_LINES, _POINTS)
        ln_weights = np.nan_to_num(beta * totals, nan=-np.inf)
        centres = shares[lines, ln_weights.argmax(axis=1), axes]
        ln_masses.append(np.sort(ln_weights)[:, _POINTS // 2] + math.log(width))
    is_pole = ln_masses[-1] > np.max(ln_masses, axis=0) + LN_NEGLIGIBLE
    if not is_pole.any():
        return ""
    axis = axes[line := is_pole.argmax()]
    return f"{population.system.box_coordinates[axis]} = {round(float(points[line, 0, axis]), 9) + 0.0:g}"
