"""When `auto` takes up the window move, on made-up counts."""

from dataclasses import replace

import numpy as np
import pytest
from made_up import a_run, context_of, finish_stage

from fmc_core.methods.escape_time.moves import window


def up_to_windows():
    """A map with κ = 3 and λ = 1.2, whose ladder has the tops 5, 10, 20, 40 and 80."""
    run = a_run(t_max=80)
    run.pilot.expanding = [0, 0]
    for replica in run.replicas:
        replica.walker.ln_rho[:] = -3.0 * np.arange(81)
    while "window" not in run.stage.shares:
        finish_stage(run)
    return run


def test_a_stage_with_windows_expects_the_same_work_and_the_same_push():
    run = up_to_windows()
    stage, last = run.stage, run.refinements[-1]
    assert stage.upper == 40 and stage.step_work > 10 * last.total("work") / last.total("steps")
    trip_work = last.total("work") / last.total("round_trips") * 2**2.3
    assert stage.trip_steps * stage.step_work == pytest.approx(trip_work)
    assert stage.ln_f * stage.trip_steps * stage.quota / stage.upper / run.settings.walkers == pytest.approx(
        1.5
    )


@pytest.mark.parametrize(("dearer", "stays"), [(3, True), (30, False)])
def test_windows_stay_unless_their_first_stage_is_far_too_slow(dearer, stays):
    run = up_to_windows()
    finish_stage(run)
    first = run.refinements[-1]
    first.states["work"] = (
        dearer * first.stage.trip_steps * first.stage.step_work * first.states["round_trips"]
    )
    share = window.FACTORY.share(context_of(run), replace(first.stage, production=True), run.refinements)
    assert bool(share) == stays


def after_a_bad_trial():
    run = up_to_windows()
    finish_stage(run)
    run.refinements[-1].states["work"] *= 1000
    return run


def test_after_a_bad_stage_they_are_tried_again_on_the_next_range():
    run = after_a_bad_trial()
    same, wider = (replace(run.stage, upper=upper) for upper in (40, 80))
    assert not window.FACTORY.share(context_of(run), same, run.refinements)
    assert window.FACTORY.share(context_of(run), wider, run.refinements)


@pytest.mark.parametrize(("dearer", "come_back"), [(0.5, False), (2, True)])
def test_they_come_backif_the_other_moves_do_worse_still(dearer, come_back):
    run = after_a_bad_trial()
    trial, plain = run.refinements[-1], replace(run.refinements[-2].stage, upper=40)
    rested = replace(trial, stage=plain, states=trial.states.copy())
    rested.states["work"] = dearer * trial.states["work"]
    assert bool(window.FACTORY.share(context_of(run), plain, [*run.refinements, rested])) == come_back
