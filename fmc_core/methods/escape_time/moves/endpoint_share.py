"""The endpoint move's share of the steps, which `--moves auto` finds by racing two shares at a time."""

import math

import numpy as np

from fmc_core.mcmc.context import RunContext
from fmc_core.mcmc.move import Share
from fmc_core.mcmc.move_selection import uses_costly_moves
from fmc_core.mcmc.state import CYCLE
from fmc_core.mcmc.wang_landau.records import Refinement, Stage
from fmc_core.methods.escape_time.moves.window_tuning import has_cheap_inner_walks
from fmc_core.methods.escape_time.settings import SampleSettings
from fmc_core.statistics.slopes import rough_slope
from fmc_core.systems.probes.sites import MOST_WHOLE

_SHARES = (0, 4, 12, 36)  # in each CYCLE steps
# It is tried beyond the first depth where κ > λ and no inner walk will be cheaper; else beyond the second.
_SHALLOW, _DEEP = 16, 32
_DECISIVE = 2.0  # standard errors


def endpoint_share(context: RunContext[SampleSettings], stage: Stage, history: list[Refinement]) -> Share:
    if not context.settings.uses_sigma:
        return [CYCLE, CYCLE]
    if not (history and context.settings.tuned) or uses_costly_moves(context, stage):
        return [0, 0]
    candidates = _candidates(context, history[-1], stage.upper)
    best = _best_share([each for each in history if not uses_costly_moves(context, each.stage)], candidates)
    if stage.production:
        return [best, best]
    return _racing_shares(history, best, candidates, stage.upper, context.settings.walkers)


def _candidates(context: RunContext[SampleSettings], last: Refinement, upper: int) -> tuple[int, ...]:
    """Once κ > λ, isotropic steps alone get exponentially slow with depth. A race between so few round
    trips as a deep stage has would notice too late. Short of that, a flow's Jacobians cost too much."""
    system, bins = context.system, context.bins
    ln_rho, ln_sigma = (rough_slope(each, last.stage.upper, bins) for each in (last.ln_rho, last.ln_sigma))
    is_sparse = ln_rho < ln_sigma
    is_dear = system.dimension > MOST_WHOLE or (system.has_integrator and not is_sparse)
    if is_dear or upper <= (_SHALLOW if is_sparse and not has_cheap_inner_walks(context) else _DEEP):
        return _SHARES[:1]
    return _SHARES[1:] if is_sparse and upper > _DEEP else _SHARES


def _best_share(history: list[Refinement], candidates: tuple[int, ...]) -> int:
    """The holder keeps its place until a challenger makes clearly more round trips for the same work."""
    best = candidates[0]
    totals: dict[tuple[int, int], np.ndarray] = {}
    for refinement in history:
        depth, shares = refinement.stage.upper, refinement.stage.shares["endpoint"]
        for parity, share in enumerate(shares):
            states = refinement.states[parity::2]
            gained = np.array([states["round_trips"].sum(), states["work"].sum()], float)
            totals[depth, share] = totals.get((depth, share), 0) + gained
        for share in shares:
            if share in candidates and _beats(totals[depth, share], totals.get((depth, best))):
                best = share
    return best


def _racing_shares(
    history: list[Refinement], best: int, candidates: tuple[int, ...], upper: int, walkers: int
) -> list[int]:
    """Half the walkers try a neighbour of the best mix."""
    place, turn = candidates.index(best), len(history)
    neighbours = [candidates[near] for near in (place + 1, place - 1) if 0 <= near < len(candidates)]
    neighbours = neighbours or [best]
    # Deeper orbits never need fewer endpoint moves, so a new range tries more first.
    repeats = sum(refinement.stage.upper == upper for refinement in history)
    challenger = neighbours[(repeats // 2 if walkers == 1 else repeats) % len(neighbours)]
    return [challenger, best] if turn % 2 else [best, challenger]


def _beats(challenger: np.ndarray, holder: np.ndarray | None) -> bool:
    if holder is None or not (challenger[1] and holder[1]):
        return False
    trips, chance = challenger[0] + holder[0], challenger[1] / (challenger[1] + holder[1])
    return bool(challenger[0] - trips * chance > _DECISIVE * math.sqrt(trips * chance * (1 - chance)))
