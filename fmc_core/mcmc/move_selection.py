"""The mix of moves, and how `--moves auto` chooses it. Every choice rests on counts, never on a clock."""

import math

import numpy as np

from fmc_core.inputs.settings import SampleSettings
from fmc_core.mcmc.context import Brief
from fmc_core.mcmc.engine_protocol import Mix
from fmc_core.mcmc.state import CYCLE
from fmc_core.mcmc.wang_landau.density_of_states import slope
from fmc_core.mcmc.wang_landau.records import Refinement, Stage
from fmc_core.methods.escape_time.moves import window_share
from fmc_core.methods.tilted.settings import TiltedSettings
from fmc_core.systems.probes.stretching import MOST_WHOLE

SHARES = (0, 4, 12, 36)  # endpoint moves in each CYCLE steps
# The endpoint move is tried beyond the first depth where κ > λ and there are no windows; else the second.
_SHALLOW, _DEEP = 16, 32
_DECISIVE = 2.0  # standard errors
_SHIFTS, _TURNS = 18, (1, 12)  # of a tilted walker in each CYCLE steps; it turns more where β < 0


def first_shares(settings: SampleSettings) -> dict[str, list[int]]:
    """Each move's steps in a cycle, for even and for odd walkers. The paper's move has the rest."""
    if isinstance(settings, TiltedSettings):
        return _tilted_shares(settings)
    alone = {} if settings.uses_sigma else {str(settings.moves): [CYCLE, CYCLE]}
    return {"endpoint": [0, 0]} | alone


def _tilted_shares(settings: TiltedSettings) -> dict[str, list[int]]:
    turns = _TURNS[settings.beta < 0] if settings.turns else 0
    shares = {"length": CYCLE - _SHIFTS - turns, "shift": _SHIFTS, "turn": turns}
    return {name: [share, share] for name, share in shares.items()}


def next_shares(brief: Brief, stage: Stage, history: list[Refinement]) -> dict[str, list[int]]:
    """`auto` takes up windows, or else races the endpoint move's share. Any other stays as it began."""
    if not (brief.settings.tuned and brief.settings.moves == "auto"):
        return stage.shares
    if window_share.are_due(brief, stage, history):
        return stage.shares | {"endpoint": [0, 0], "window": [window_share.SHARE] * 2}
    shares = {name: pair for name, pair in stage.shares.items() if name != "window"}
    candidates = _candidates(brief, history[-1], stage.top)
    if stage.production:
        return shares | {"endpoint": [_best_share(history, candidates)] * 2}
    return shares | {"endpoint": _racing_shares(history, candidates, stage.top, brief.settings.walkers)}


def mixes(stage: Stage) -> list[Mix]:
    """Of even and of odd walkers. A move with no share is left out, and so is not compiled."""
    chosen = [{name: shares[parity] for name, shares in sorted(stage.shares.items())} for parity in (0, 1)]
    whole = [mix | {"isotropic": CYCLE - sum(mix.values())} for mix in chosen]
    assert all(mix["isotropic"] >= 0 for mix in whole), f"the shares {stage.shares} exceed {CYCLE} steps"
    return [{name: share for name, share in mix.items() if share} for mix in whole]


def _candidates(brief: Brief, last: Refinement, top: int) -> tuple[int, ...]:
    """Once κ > λ, isotropic steps alone get exponentially slow with depth. A race between so few round
    trips as a deep stage has would notice too late. Short of that, a flow's Jacobians cost too much."""
    system, survey = brief.system, brief.survey
    is_sparse = slope(last.ln_rho, last.stage.top, survey) < slope(last.ln_sigma, last.stage.top, survey)
    is_dear = system.dimension > MOST_WHOLE or (system.steps and not is_sparse)
    if is_dear or top <= (_SHALLOW if is_sparse and not window_share.are_possible(brief) else _DEEP):
        return SHARES[:1]
    return SHARES[1:] if is_sparse and top > _DEEP else SHARES


def _best_share(history: list[Refinement], candidates: tuple[int, ...]) -> int:
    """The holder keeps its place until a challenger makes clearly more round trips for the same work."""
    best = candidates[0]
    totals: dict[tuple[int, int], np.ndarray] = {}
    for refinement in (each for each in history if "window" not in each.stage.shares):
        depth, shares = refinement.stage.top, refinement.stage.shares["endpoint"]
        for parity, share in enumerate(shares):
            states = refinement.states[parity::2]
            gained = np.array([states["round_trips"].sum(), states["work"].sum()], float)
            totals[depth, share] = totals.get((depth, share), 0) + gained
        for share in shares:
            if share in candidates and _beats(totals[depth, share], totals.get((depth, best))):
                best = share
    return best


def _racing_shares(
    history: list[Refinement], candidates: tuple[int, ...], top: int, walkers: int
) -> list[int]:
    """Half the walkers try a neighbour of the best mix."""
    best = _best_share(history, candidates)
    place, turn = candidates.index(best), len(history)
    neighbours = [candidates[near] for near in (place + 1, place - 1) if 0 <= near < len(candidates)]
    neighbours = neighbours or [best]
    # Deeper orbits never need fewer endpoint moves, so a new top tries more first.
    repeats = sum(refinement.stage.top == top for refinement in history)
    challenger = neighbours[(repeats // 2 if walkers == 1 else repeats) % len(neighbours)]
    return [challenger, best] if turn % 2 else [best, challenger]


def _beats(challenger: np.ndarray, holder: np.ndarray | None) -> bool:
    if holder is None or not (challenger[1] and holder[1]):
        return False
    trips, chance = challenger[0] + holder[0], challenger[1] / (challenger[1] + holder[1])
    return bool(challenger[0] - trips * chance > _DECISIVE * math.sqrt(trips * chance * (1 - chance)))
