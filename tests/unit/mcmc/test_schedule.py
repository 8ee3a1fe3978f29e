"""The order of stages."""

from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up import a_run, context_of, finish_stage, learnt

from fmc_core.mcmc.move import MoveFactory
from fmc_core.mcmc.move_selection import dearer_by, mixes
from fmc_core.mcmc.state import CYCLE
from fmc_core.mcmc.wang_landau.schedule import Schedule
from fmc_core.methods.escape_time.context import EscapeContext


@given(st.integers(2, 3000), st.integers(1, 20), st.integers(1, 500), st.sampled_from(["auto", "endpoint"]))
def test_the_ladder_climbs_to_t_max_and_ends_frozen(t_max, walkers, trips, moves):
    run = learnt(t_max=t_max, walkers=walkers, learning_round_trips=trips, moves=moves)
    stages = [each.stage for each in run.refinements]
    assert all(lower.upper <= higher.upper <= 2 * lower.upper for lower, higher in pairwise(stages))
    assert all(0 < stage.ln_f <= 1 and stage.quota >= walkers for stage in stages)
    assert [stage.upper for stage in stages[-3:]] == [t_max] * 3
    assert stages[-1].ln_f <= stages[-2].ln_f / 2 <= stages[-3].ln_f / 4
    mixes_of = partial(mixes, context_of(run))
    assert all(sum(mix.values()) == CYCLE for stage in [*stages, run.stage] for mix in mixes_of(stage))
    assert (run.stage.upper, run.stage.ln_f) == (t_max, 0)
    assert np.isfinite([run.stage.ln_rho[1:], run.stage.ln_sigma[1:]]).all()
    assert mixes_of(run.stage)[0] == mixes_of(run.stage)[1]


@pytest.mark.parametrize(("ln_f_min", "count"), [(None, 14), ("2^-3", 4), (1, 1)])
def test_the_papers_schedule_halves_ln_f_on_the_whole_range(ln_f_min, count):
    run = learnt(schedule="paper", ln_f_min=ln_f_min)
    assert [(each.stage.upper, each.stage.ln_f) for each in run.refinements] == [
        (40, 2.0**-n) for n in range(count)
    ]


def test_a_stage_that_misses_its_quota_is_run_again():
    run = a_run()
    while run.stage.upper < 20:
        finish_stage(run)
    finish_stage(run, share_of_quota=0)
    assert run.stage.upper == 20
    assert run.stage.trip_steps > run.refinements[-1].stage.trip_steps
    finish_stage(run)
    assert run.stage.upper == 40


def test_a_stage_follows_from_the_history_alone():
    run = learnt()
    for done, following in enumerate(run.refinements[1:], 1):
        again = Schedule(context_of(run)).next_stage(run.refinements[:done])
        np.testing.assert_equal(vars(again), vars(following.stage))


def test_a_move_declares_its_own_share_cost_and_counts(monkeypatch):
    plain = learnt()
    another = MoveFactory(None, lambda *_: [8, 8], cost=lambda tuning: 800.0, counts=("others",))
    monkeypatch.setitem(EscapeContext.MOVES, "another", another)
    run = learnt()
    assert [mix["another"] for mix in mixes(context_of(run), run.stage)] == [8, 8]
    assert "others" in run.states.dtype.names
    assert dearer_by(context_of(run), run.stage, plain.refinements) == (100 + 800 * 8 / CYCLE) / 100
