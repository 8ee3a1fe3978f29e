"""Starts a tilted run's walk at one β."""

import numpy as np
from scipy.special import logsumexp

from fmc_core.mcmc.wang_landau.controller import run_from
from fmc_core.mcmc.wang_landau.records import TRUSTED_COUNT, SampleRun, TiltedSurvey
from fmc_core.methods.tilted.accumulators import ledger_of
from fmc_core.methods.tilted.birkhoff_sums import Scales, check_closed
from fmc_core.methods.tilted.resolution import why_futile
from fmc_core.methods.tilted.settings import TiltedSettings
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.systems.probes.population import Swarm
from fmc_core.systems.probes.stretching import estimate_stretching
from fmc_core.systems.protocol import System

_COORDINATES_DRAWN, _LEAST_DRAWS, _DEPTH = 2**14, 128, 6


def start_leg(settings: TiltedSettings, system: System) -> SampleRun:
    leg = run_from(_survey(settings, system), settings, system, None)
    for replica in leg.replicas:
        ledger_of(replica, settings.walkers)
    return leg


def _survey(settings: TiltedSettings, system: System) -> TiltedSurvey:
    swarm, horizon = Swarm(system, stream(settings, Purpose.SURVEY)), settings.t_max - 1
    if system.is_closed:
        check_closed(swarm)
    draws = max(swarm.affordable(_COORDINATES_DRAWN // system.dimension, _LEAST_DRAWS), _LEAST_DRAWS)
    totals = Scales(swarm).totals(swarm.box_points(draws), min(_DEPTH, horizon), strict=True)
    counts = np.isfinite(totals).sum(axis=1)
    known = totals[counts >= TRUSTED_COUNT]
    ln_z = logsumexp(np.nan_to_num(settings.beta * known, nan=-np.inf), axis=1) - np.log(draws)
    slope = ln_z[-1] / (len(ln_z) - 1) if len(ln_z) > 1 else -np.log(draws / TRUSTED_COUNT)
    guess = np.r_[0, ln_z, ln_z[-1] + slope * np.arange(1, horizon + 2 - len(ln_z))]
    return TiltedSurvey(
        counts=np.r_[0, counts],
        horizon=len(counts) - 1,
        never_escaping=np.nan,
        never_escaping_err=np.nan,
        rate=0.0,
        expanding=estimate_stretching(system).expanding if settings.beta == 1 else [],
        lag=0,
        ln_rho=guess,
        why_futile=why_futile(settings, swarm),
    )
