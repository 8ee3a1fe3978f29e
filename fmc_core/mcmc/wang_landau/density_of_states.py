"""ln ρ, ln σ and the rungs: the first guess, the merge of replicas, and the extension to deeper levels."""

import math

import numpy as np
from scipy.special import logsumexp

from fmc_core.mcmc.state import VISITS, Walker
from fmc_core.mcmc.wang_landau.records import TRUSTED_COUNT, Refinement, Stage, Survey, TiltedSurvey
from fmc_core.systems.protocol import System

_LEVELS_FOR_SIGMA_SLOPE = 8


def first_guess(system: System, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(survey, TiltedSurvey):  # whose moves need no σ
        return survey.ln_rho, np.zeros_like(survey.ln_rho)
    counts = survey.counts[:-1]
    ln_rho = np.log(np.maximum(counts, 1) / survey.counts.sum())
    last = survey.level_at_most(np.flatnonzero(counts >= min(TRUSTED_COUNT, counts.max()))[-1] + 1)
    if last > 1:
        ln_rho = _continued(ln_rho, last, min(slope(ln_rho, last, survey), 0))
    ln_width = math.log(system.box.widths.max())
    return ln_rho, ln_width + np.minimum(-1.5, 1 - survey.rate * np.arange(len(counts)))


def merge(stage: Stage, walkers: list[Walker]) -> Refinement:
    """Averages in walker order, so that the result does not depend on the ranks."""
    levels = slice(1, stage.top + 1)
    ln_rho = np.array([walker.ln_rho for walker in walkers])
    ln_rho -= logsumexp(ln_rho[:, levels], axis=1, keepdims=True)  # each has its own arbitrary offset
    steps, total = np.sum([walker.stretching for walker in walkers], axis=0).T
    ln_stretch = np.where(steps > 0, total / np.maximum(steps, 1), stage.ln_stretch)
    ln_sigma = np.array([walker.ln_sigma for walker in walkers]) - ln_stretch
    ln_rho[:, stage.top + 1 :] = ln_sigma[:, stage.top + 1 :] = ln_rho[:, 0] = ln_sigma[:, 0] = np.nan
    states = np.concatenate([walker.state for walker in walkers])
    trust = np.ones(len(walkers))
    # The slower of two racing mixes has learnt less.
    if any(even != odd for even, odd in stage.shares.values()):
        for parity in (0, 1):
            trust[parity::2] = states["round_trips"][parity::2].sum() + 0.1
    merged = np.average(ln_rho, axis=0, weights=trust)
    return Refinement(
        stage=stage,
        states=states,
        walker_ln_rho=ln_rho,
        walker_ln_sigma=ln_sigma,
        walker_visits=np.array([walker.tally[:, :, VISITS].sum(axis=0) for walker in walkers]),
        rung_mass=np.sum([walker.rung_mass for walker in walkers], axis=0),
        ln_rho=merged - logsumexp(merged[levels]),
        ln_sigma=np.average(ln_sigma, axis=0, weights=trust),
        ln_stretch=ln_stretch,
    )


def extended(last: Refinement, survey: Survey, lag: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """ln ρ, ln σ and the stretching are nearly straight lines in t, so a short run predicts a longer one."""
    top = last.stage.top
    rate = max(-slope(last.ln_sigma, top, survey) if top >= _LEVELS_FOR_SIGMA_SLOPE else survey.rate, 0)
    return (
        _continued(last.ln_rho, top, min(slope(last.ln_rho, top, survey), survey.LARGEST_SLOPE)),
        _continued(last.ln_sigma, top, -rate),
        _continued(last.ln_stretch, max(top, lag), rate),
    )


def rung_boost(last: Refinement) -> np.ndarray:
    """Evens out the rungs below the commonest. An orbit that leaves in few coordinates is the nearest to
    gaining a level."""
    share = np.maximum(last.rung_mass, 1) / last.rung_mass.sum()
    commonest = int(share.argmax())
    boost = np.where(np.arange(len(share)) < commonest, np.log(share[commonest] / share), 0.0)
    boost[0] = 0  # no exit has rung 0
    return boost - math.log((share * np.exp(boost))[1:].sum())


def slope(values: np.ndarray, top: int, survey: Survey) -> float:
    """Over the upper two thirds of the range."""
    levels = np.intersect1d(np.arange(max(1, min(top // 3 + 1, top - 1)), top + 1), survey.levels)
    if len(levels) < 2:
        return 0.0
    centred = levels - levels.mean()
    return float((centred * values[levels]).sum() / (centred**2).sum())


def _continued(values: np.ndarray, top: int, rate: float) -> np.ndarray:
    beyond = np.arange(len(values)) - top
    return np.where(beyond > 0, values[top] + rate * beyond, values)
