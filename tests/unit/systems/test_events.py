"""Switches, resets and watched escape, against SciPy's located events and against geometry."""

import json
import math
import operator
import pickle

import numpy as np
import pytest
import scatterers
from scipy.integrate import solve_ivp

import fmc_core as fmc
from fmc_core.compiler.lanes import LaneFunction, random_state
from fmc_core.symbolic.conditions import comparisons, simplified
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import symbols, with_inputs
from fmc_core.systems.exact import ExactSystem
from fmc_core.systems.lookup import bind
from fmc_core.systems.registry import from_json

WALL = (lambda state: state[0] < 0, lambda state: [state[0], -0.8 * state[1]])
TABLE = (
    lambda state, time: state[0] < 0.1 * fmc.sin(time),
    lambda state, time: [state[0], 0.4 + 0.19 * fmc.cos(time) - 0.9 * state[1]],
)
SPIKE = (lambda state: state[0] >= 30, lambda state: [-55, state[1] + 4])


@fmc.closed_flow(box=[(0.5, 1), (1, 2)], interval=2 * fmc.pi, resets=[WALL])
def impacts(state, time):
    return [state[1], 0.3 * fmc.cos(time) - state[0]]


@fmc.closed_flow(box=[(1, 2), (0, 1)], interval=5, resets=TABLE, clock="running")
def bouncing(state):
    return [state[1], -1 - 0.05 * state[1] ** 3]


@fmc.closed_flow(box=[(-60, -50), (-14, -12)], interval=20, resets=[SPIKE])
def izhikevich(state):
    v, u = state
    return [0.04 * v * v + 5 * v + 150 - u, 0.02 * (0.2 * v - u)]


@fmc.closed_flow(box=[(0, 1), (1, 2)], interval=4)
def sawtooth(state, time):
    return [state[1], 0.3 - 0.6 * (state[0] % 1) + fmc.where(time < 1.234, 0.1, 0) * state[0]]


# Each flow, and a step at which its error falls as the fourth power already.
CASES = {"relay": (scatterers.relay, 0.1), "impacts": (impacts, 0.1), "table": (bouncing, 0.1)}
CASES |= {"spikes": (izhikevich, 0.02), "sawtooth": (sawtooth, 0.2)}
each_case = pytest.mark.parametrize(("flow", "step"), CASES.values(), ids=CASES)


def starts(system, count=24):
    return system.states(system.box.at(np.random.default_rng(0).random((count, system.box.dimension))).T)


def test_impacts_agree_with_scipy():
    def hits(time, z):
        return z[0]

    hits.terminal, hits.direction = True, -1
    time, state, bounces = 0, [0.7, 1.5], -1
    while time < 2 * math.pi:
        found = solve_ivp(
            lambda t, z: [z[1], 0.3 * math.cos(t) - z[0]],
            (time, 2 * math.pi),
            state,
            "DOP853",
            events=hits,
            rtol=1e-12,
            atol=1e-12,
        )
        time, state, bounces = found.t[-1], found.y[:, -1] * [1, -0.8 if found.status else 1], bounces + 1
    assert bounces > 0 and impacts([0.7, 1.5], step=0.01) == pytest.approx(state, abs=1e-8)


@each_case
def test_the_error_falls_as_the_fourth_power_of_the_step(flow, step):
    states = starts(bind(flow, {"step": step})[0])
    coarse, fine, finest = (flow(states, step=step / part) for part in (1, 2, 8))
    assert np.median(np.abs(coarse - finest)) > 11 * np.median(np.abs(fine - finest)) > 0


@each_case
def test_the_tangent_has_the_stretching_of_each_event(flow, step):
    system = bind(flow, {"step": step})[0]
    states, image = starts(system), array_function(system.image)
    offsets = np.random.default_rng(1).standard_normal(states.shape)
    offsets[system.own_dimension :] = 0
    differences = (image(states + 1e-6 * offsets) - image(states - 1e-6 * offsets)) / 2e-6
    assert array_function(system.tangent)(states, offsets) == pytest.approx(differences, rel=1e-4, abs=1e-5)
    assert not system.misses_stretching


@each_case
def test_every_engine_and_a_stored_copy_take_the_same_step(flow, step):
    system = bind(flow, {"step": step})[0]
    states, both = starts(system), symbols(0, 2 * system.dimension)
    graph = [*system.image, *with_inputs(system.tangent, both[: len(states)], both[len(states) :])]
    expected = array_function(graph)(points := np.r_[states, states[::-1]])
    for lanes in (1, 8):
        found, _ = LaneFunction(graph, len(points), lanes)(
            points, random_state(lanes, np.random.default_rng(0))
        )
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-9)
    with (exact := ExactSystem(system, 100)).precision():
        precise = exact.image(exact.parse(map(repr, states[:, 0].tolist())))
    assert list(map(float, precise)) == pytest.approx(expected[: len(states), 0], rel=1e-8)
    for copy in (from_json(json.loads(json.dumps(system.to_json()))), pickle.loads(pickle.dumps(system))):
        assert array_function(copy.image)(states) == pytest.approx(expected[: len(states)], rel=1e-8)


def test_the_step_is_chosen_as_for_smooth_rates():
    system = bind(impacts, {})[0]
    assert system.steps < 200
    assert impacts(states := starts(system)) == pytest.approx(impacts(states, step=0.01), abs=1e-4)


def test_a_run_that_began_without_located_switches_goes_on_so():
    system = bind(scatterers.relay, {})[0]
    earlier = from_json({name: each for name, each in system.to_json().items() if name != "switches"})
    assert earlier.misses_stretching and not system.continuing(earlier).has_events


def test_a_branch_that_has_no_value_beyond_its_surface_is_not_held():
    def hertz(state):
        return [state[1], fmc.where(state[0] > 0, -(state[0] ** 1.5) - 0.1, 1)]

    flow = fmc.closed_flow(box=[(-1, 1)] * 2, interval=4, step=0.05)(hertz)
    assert np.isfinite(flow([0.5, 0])).all() and bind(flow, {})[0].misses_stretching


@pytest.mark.parametrize(
    ("rates", "resets", "message"),
    [
        (lambda state: [-np.sign(state[0]), 1], [], "slides along a surface"),
        (lambda state: [state[1], -1], [WALL], "chatters"),
        (
            lambda state: [1, 0],
            [(lambda state: state[0] > 2, lambda state: [3, 0])],
            "leaves its own condition",
        ),
    ],
)
@pytest.mark.parametrize("step", [None, 0.1])
def test_events_without_end_are_refused(rates, resets, message, step):
    flow = fmc.open_flow(box=[(0, 1)] * 2, interval=30, escape=lambda s: s[1] > 99, resets=resets, step=step)
    with pytest.raises(fmc.FmcError, match=message):
        fmc.uniform(flow(rates), t_max=5, samples=100)


def test_an_orbit_that_comes_to_rest_may_escape_there():
    flow = fmc.open_flow(
        box=[(0, 1)] * 2, interval=30, step=0.1, resets=WALL, escape=lambda s: s[0] + s[1] ** 2 < 0.01
    )
    assert flow(lambda state: [state[1], -1])([1, 0]) == pytest.approx([0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("escape", "is_hit"),
    [
        (lambda s: s[0] ** 2 + s[1] ** 2 < 0.01, lambda y: np.abs(y) < 0.1),
        (lambda s: (abs(s[0] - 0.3) < 0.004) & (s[1] > 0), lambda y: y > 0),
        (lambda s: (s[0] ** 2 + s[1] ** 2 < 0.01) | (1e-9 * s[1] > 1e-9), lambda y: np.abs(y) < 0.1),
    ],
    ids=["disc", "thin slab", "beside tiny units"],
)
def test_a_region_far_smaller_than_a_step_is_not_passed_over(escape, is_hit):
    flow = fmc.open_flow(
        box=[(-2, -1), (-0.2, 0.2)], interval=4, step=1, escape=escape, continuous_escape=True
    )
    system = bind(flow(lambda state: [1, 0]), {})[0]
    states = starts(system, 2000)
    has_entered = array_function(system.escape)(array_function(system.image)(states))[0]
    assert (has_entered == is_hit(states[1])).all()


@pytest.mark.parametrize(
    ("declared", "message"),
    [
        ({"resets": [WALL[0]]}, "list of pairs"),
        ({"resets": [(lambda s: s[0], WALL[1])]}, "must be a comparison"),
        ({"resets": [(WALL[0], lambda s: [0])]}, "returns 1 value"),
        ({"duration": lambda s: 1}, "a flow takes no duration="),
        ({"continuous_escape": lambda s: 1}, "True or False"),
    ],
)
def test_mistakes_are_named(declared, message):
    with pytest.raises(fmc.FmcError, match=message):
        fmc.open_flow(box=[(0, 1)] * 2, interval=1, **declared)(lambda state: [state[1], -1])


@pytest.mark.parametrize("seed", range(40))
def test_a_simplified_condition_holds_where_the_whole_one_does(seed):
    rng, state = np.random.default_rng(seed), symbols(0, 3)

    def drawn(depth):
        if not depth:
            return rng.choice([operator.lt, operator.le, operator.gt, operator.ge])(state[rng.integers(3)], 0)
        joined = rng.choice([operator.and_, operator.or_])(drawn(depth - 1), drawn(rng.integers(depth)))
        return ~joined if rng.random() < 0.3 else joined

    whole, points = drawn(4), np.indices((3, 3, 3)).reshape(3, -1) - 1.0
    assert np.array_equal(*array_function([whole, simplified(whole)])(points))


def test_exits_that_divide_one_region_are_watched_as_that_region():
    conditions = [condition for _, condition in bind("heiles", {})[0].named_exits]
    assert len(comparisons(simplified(conditions[0] | conditions[1] | conditions[2]))) == 1
    assert len(comparisons(simplified(conditions[1] | conditions[2]))) == 2
