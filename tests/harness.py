"""Runs a move against known distributions, alone or mixed with the paper's move."""

from typing import NamedTuple, get_args

import numpy as np
import pytest
from support import henon_ln_rho, tent_ln_rho, worst_deviation

import fmc_core as fmc
from fmc_core.mcmc.state import CYCLE
from fmc_core.methods.escape_time.context import EscapeContext
from fmc_core.methods.escape_time.settings import Moves

MOVES = EscapeContext.MOVES
ALONE, MIXED = CYCLE, 3 * CYCLE // 4


class Case(NamedTuple):
    sites: int  # of the Hénon map, or 0 for the tent
    t_max: int
    round_trips: int

    def __str__(self):
        return f"{f'henon{self.sites}' if self.sites else 'tent'}-t{self.t_max}"


SHALLOW = [Case(0, 4, 40_000), Case(1, 10, 3000), Case(2, 10, 3000), Case(4, 6, 3000)]
DEEP = Case(0, 40, 400)  # beyond the digits of a double


def trials(move):
    """Every (move, share, case). A move that users cannot choose need not reach deep levels alone."""
    is_offered = move in get_args(Moves)
    alone = [(move, ALONE, case) for case in SHALLOW + [DEEP] * is_offered]
    return alone + [(move, MIXED, case) for case in [*SHALLOW, DEEP] if move not in ("auto", "isotropic")]


def give_share(patch, move, steps):
    """For the whole run. The paper's move has the rest."""
    for name, factory in MOVES.items():
        if factory.share or name == move:
            share = [steps] * 2 if name == move else None
            patch.setitem(MOVES, name, factory._replace(share=lambda *_, share=share: share))


def deviation(move, share, case, converges=True):
    """The worst over the levels, in standard errors. `converges`, if given, is the run's own verdict."""
    map, params = ("henon", {"N": case.sites}) if case.sites else ("tent", {})
    # The paper's walk has heavy tails there, so its error bar is itself noisy in a short run.
    trips = case.round_trips * (4 if (move, case) == ("isotropic", DEEP) else 1)
    with pytest.MonkeyPatch.context() as patch:
        setting = move
        if share != ALONE or move not in get_args(Moves):
            setting = "endpoint"
            give_share(patch, move, share)
        result = fmc.sample(map, params=params, t_max=case.t_max, round_trips=trips, moves=setting)
    assert converges in (None, result.converged), result.why_not_converged
    assert result.ln_rho_err.max() < 2.5 / case.round_trips**0.5
    known = henon_ln_rho(case.sites) if case.sites else (tent_ln_rho(np.arange(1, case.t_max + 1)),)
    return float(worst_deviation(result, *known))
