"""What `--moves auto` chooses between refinements. Every choice rests on counts, never on a clock."""

import math

import numpy as np

from fmc_core.sampling.records import Refinement
from fmc_core.sampling.weights import slope
from fmc_core.walk.state import CYCLE

SHARES = (0, 4, 12, 36)  # endpoint moves in each CYCLE steps
FIRST_ENDPOINT_SIZE = 1 / 8
# The endpoint move is tried beyond the first depth where κ > λ, and else beyond the second.
_SHALLOW, _DEEP = 16, 32
_DECISIVE = 2.0  # standard errors
_MISS_TARGET = 0.25
_TAILS = (0.03, 2.0)


def step_tail(ln_rho: np.ndarray, top: int, rate: float) -> float:
    """Step lengths with a tail of power κ/λ jump many levels at once, and every jump upwards is accepted.
    A little less is safer, and past κ = λ the square root was the fastest on the Hénon maps."""
    ratio = -slope(ln_rho, top) / max(rate, 1e-3)
    return float(np.clip(0.85 * min(ratio, math.sqrt(max(ratio, 0))), *_TAILS))


def rung_boost(last: Refinement) -> np.ndarray:
    """Evens out the rungs below the commonest. An orbit that leaves in few coordinates is the nearest to
    gaining a level."""
    share = np.maximum(last.rung_mass, 1) / last.rung_mass.sum()
    commonest = int(share.argmax())
    boost = np.where(np.arange(len(share)) < commonest, np.log(share[commonest] / share), 0.0)
    boost[0] = 0  # no exit has rung 0
    return boost - math.log((share * np.exp(boost))[1:].sum())


def endpoint_size(last: Refinement) -> float:
    """Steers the share of moves that miss the box altogether."""
    moves = last.total("endpoint_moves")
    miss = last.total("endpoint_misses") / moves if moves else _MISS_TARGET
    return min(last.stage.endpoint_size * math.exp(2 * (_MISS_TARGET - miss)), 0.5)


def _candidates(last: Refinement, top: int) -> tuple[int, ...]:
    """Once κ > λ, isotropic steps alone get exponentially slow with depth. A race between so few round
    trips as a deep stage has would notice too late."""
    is_sparse = slope(last.ln_rho, last.stage.top) < slope(last.ln_sigma, last.stage.top)
    if top <= (_SHALLOW if is_sparse else _DEEP):
        return SHARES[:1]
    return SHARES[1:] if is_sparse and top > _DEEP else SHARES


def best_share(history: list[Refinement], top: int) -> int:
    """The holder keeps its place until a challenger makes clearly more round trips for the same work."""
    candidates = _candidates(history[-1], top)
    best = candidates[0]
    totals: dict[tuple[int, int], np.ndarray] = {}
    for refinement in history:
        depth, shares = refinement.stage.top, refinement.stage.endpoint_shares
        for parity, share in enumerate(shares):
            states = refinement.states[parity::2]
            gained = np.array([states["round_trips"].sum(), states["work"].sum()], float)
            totals[depth, share] = totals.get((depth, share), 0) + gained
        for share in shares:
            if share in candidates and _beats(totals[depth, share], totals.get((depth, best))):
                best = share
    return best


def racing_shares(history: list[Refinement], top: int, walkers: int) -> list[int]:
    """Half the walkers try a neighbour of the best mix."""
    best, candidates = best_share(history, top), _candidates(history[-1], top)
    place, turn = candidates.index(best), len(history)
    neighbours = [candidates[near] for near in (place + 1, place - 1) if 0 <= near < len(candidates)]
    neighbours = neighbours or [best]
    # Deeper orbits never need fewer endpoint moves, so a new top tries more first.
    repeats = sum(refinement.stage.top == top for refinement in history)
    challenger = neighbours[(repeats // 2 if walkers == 1 else repeats) % len(neighbours)]
    return [challenger, best] if turn % 2 else [best, challenger]


def fixed_share(moves: str) -> int:
    return CYCLE if moves == "endpoint" else 0


def _beats(challenger: np.ndarray, holder: np.ndarray | None) -> bool:
    if holder is None or not (challenger[1] and holder[1]):
        return False
    trips, chance = challenger[0] + holder[0], challenger[1] / (challenger[1] + holder[1])
    return bool(challenger[0] - trips * chance > _DECISIVE * math.sqrt(trips * chance * (1 - chance)))
