"""`@open_flow` and `start`: the integrator against SciPy's, and how mistakes are explained."""

import json
import math

import awkward
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import fmc_core as fmc
from fmc_core.symbolic.evaluation import array_function
from fmc_core.systems.lookup import bind, find_map
from fmc_core.systems.probes.closedness import check_closed
from fmc_core.systems.probes.population import Population

SQUARE = [(-1, 1)] * 2


def rotation(state):
    return [state[1], -state[0]]


def one_period(start):
    def rates(time, z):
        return [z[1], 0.12 * math.sin(0.85 * time) - 0.1 * z[1] - z[0] + z[0] ** 2]

    return solve_ivp(rates, (0, 2 * math.pi / 0.85), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]


@settings(max_examples=8)
@given(st.floats(-0.2, 0.2), st.floats(-0.2, 0.2))
def test_the_error_falls_as_the_fourth_power_of_the_step(x, v):
    oscillator, exact = find_map("oscillator"), one_period([x, v])
    coarse, fine = (np.abs(oscillator([x, v], step=step) - exact).max() for step in (0.1, 0.05))
    assert coarse < 1e-5 and 12 < coarse / fine < 20


@pytest.mark.parametrize("name", ["heiles", "lorenz", "oscillator"])
def test_the_tangent_is_the_integrators_derivative(name):
    system, rng = bind(name, {"step": 0.1})[0], np.random.default_rng(0)
    points, offsets = rng.uniform(-0.2, 0.2, (2, system.dimension, 20))
    image = array_function(system.image)
    slopes = (image(points + 1e-6 * offsets) - image(points - 1e-6 * offsets)) / 2e-6
    assert array_function(system.tangent)(points, offsets) == pytest.approx(slopes, rel=1e-5, abs=1e-7)


def test_a_faster_flow_gets_a_shorter_step():
    flow = fmc.open_flow(box=SQUARE, interval=1, w=1)(lambda state, w: [w * state[1], -w * state[0]])
    slow, fast = (bind(flow, {"w": w})[0].steps for w in (2, 16))
    assert fast > 8 * slow
    assert flow([0.5, 0], w=16) == pytest.approx([0.5 * math.cos(16), -0.5 * math.sin(16)], abs=1e-4)


def test_a_stored_flow_is_the_same_map():
    system = bind("heiles", {})[0]
    stored = type(system).from_json(json.loads(json.dumps(system.to_json())))
    points = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 10))
    assert np.array_equal(*(array_function(each.image)(each.states(points)) for each in (system, stored)))


def test_a_drive_that_does_not_repeat_is_noted():
    def notes(interval):
        flow = fmc.open_flow(box=[(-1, 1)], interval=interval)(lambda x, time: x + fmc.sin(time))
        return " ".join(bind(flow, {})[0].notes())

    assert "do not repeat" in notes(3) and "do not repeat" not in notes(4 * fmc.pi)


@pytest.mark.parametrize(
    ("rule", "declared", "advice"),
    [
        (lambda state: [state[1]], {}, "returns 1 derivative.s. but the state has 2"),
        (lambda state: [*state, 1], {}, "returns 3 derivative.s. but the state has 2"),
        (lambda state, t: [t, 1], {}, "the time is called `time`"),
        (lambda t, state: state, {}, "the state comes first"),
        (lambda state: state + np.random.default_rng().random(2), {}, "give a flow diffusion="),
        (rotation, {"escape": lambda state, time: time > 1}, "only a flow's rates take `time`"),
        (rotation, {"interval": 0}, "interval must be positive, not 0"),
        (rotation, {"interval": -1.5}, "interval must be positive, not -1.5"),
        (rotation, {"interval": math.nan}, "interval must be a positive number"),
        (rotation, {"interval": None}, "needs interval="),
        (rotation, {"clock": "runing"}, 'clock must be "running" or "periodic"'),
        (rotation, {"step": 0}, "step must be a positive number"),
        (rotation, {"step": 1e-9}, "over 100,000 steps"),
        (rotation, {"start": lambda p: [p[0], fmc.sqrt(p[1])]}, "start has no real value on 50% of the box"),
        (rotation, {"start": lambda p: [p[0]]}, "must return the whole state"),
        (lambda state: state, {"start": lambda p: [*p, 0]}, "say what escape is"),
    ],
)
def test_a_mistake_is_explained_at_once(rule, declared, advice):
    with pytest.raises(fmc.FmcError, match=advice):
        fmc.open_flow(box=SQUARE, **{"interval": 1} | declared)(rule)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [({"params": {"E": 0.1}}, "the well is closed"), ({"moves": "endpoint"}, "use --moves auto")],
)
def test_a_run_that_cannot_work_is_refused(settings, advice):
    with pytest.raises(fmc.FmcError, match=advice):
        fmc.sample("heiles", t_max=5, **settings)


def test_a_stiff_flow_gets_a_stable_step_or_an_error():
    flow = fmc.open_flow(box=SQUARE, interval=1, a=600)(lambda s, a: [s[0], -a * max(s[1] - 0.5, 0)])
    assert flow([0, 0.9]) == pytest.approx([0, 0.5], abs=1e-6)
    with pytest.raises(fmc.FmcError, match="it is stiff"):
        bind(flow, {"a": 20_000})


@pytest.mark.parametrize(
    ("force", "jumps"),
    [
        (lambda x, time: 0.01 * fmc.sign(x - 0.3), True),
        (lambda x, time: (3 * x) % 1, True),
        (lambda x, time: 500 * abs(x), False),
        (lambda x, time: fmc.sign(time - 0.5) * x, True),
        (lambda x, time: fmc.where(x > 0.3, 3 * x, 0.9), False),
        (lambda x, time: abs(fmc.tanh(1000 * x)), False),
    ],
)
def test_a_jump_in_the_rates_is_told_from_a_kink(force, jumps):
    flow = fmc.open_flow(box=SQUARE, interval=1, step=0.5)(lambda s, time: [s[1], force(s[0], time) - s[0]])
    system = bind(flow, {})[0]
    assert system.has_events == jumps and not system.misses_stretching


@pytest.mark.parametrize(
    ("force", "is_located"),
    [
        (lambda x: np.sign(x), True),
        (lambda x: x / abs(x), True),
        (lambda x: x / fmc.sqrt(x * x), False),
        (lambda x: np.heaviside(x - 0.2, 0), True),
        (lambda x: fmc.atan2(x, -1), False),
        (lambda x: fmc.atan(1 / x), False),
        (lambda x: fmc.tanh(1e12 * x), False),
        (lambda x: np.sign(x - 0.4) + fmc.tanh(1e12 * x), False),
    ],
)
def test_a_jump_is_found_however_it_is_written(force, is_located):
    flow = fmc.open_flow(box=SQUARE, interval=1, step=0.05)(lambda s: [s[1], force(s[0]) - s[0]])
    assert bind(flow, {})[0].misses_stretching != is_located


def test_a_jump_is_found_where_only_orbits_go():
    assert bind(awkward.relay, {})[0].has_events
    assert bind(awkward.steep_relay, {})[0].misses_stretching


def test_the_step_suits_the_attractor_and_not_just_the_starts():
    def rates(time, z):
        return [-z[1] - z[2], z[0] + 0.2 * z[1], 0.2 + z[2] * (z[0] - 5.7)]

    exact = solve_ivp(
        rates, (0, 120), [6.5, 0.5, 0.3], "DOP853", np.arange(0, 121, 6), rtol=1e-11, atol=1e-11
    ).y
    assert np.abs(awkward.rossler(exact[:, :-1]) - exact[:, 1:]).max() < 2e-3


def test_an_overflow_of_the_integrator_is_not_blamed_on_the_equations():
    with pytest.raises(fmc.FmcError, match=r"its step of 1\.5 is too long there: try --param step="):
        check_closed(Population(bind(awkward.rossler, {"step": 1.5})[0], np.random.default_rng(0)))


def test_a_running_clock_lets_time_run_on():
    system = bind(awkward.growing, {})[0]
    stored = type(system).from_json(json.loads(json.dumps(system.to_json())))
    for each in (system, stored):
        image = array_function(each.image)
        assert image(image(np.array([0.1, 0])))[0] == pytest.approx(0.1 * math.exp(0.4), rel=1e-5)
        assert not each.warnings()
    sawtooth = fmc.open_flow(box=[(-1, 1)], interval=1, clock="periodic")(lambda x, time: time)
    assert not bind(sawtooth, {})[0].warnings()


def test_a_resumed_run_keeps_the_step_that_was_chosen_for_it():
    flow = fmc.open_flow(box=SQUARE, interval=1)(rotation)
    stored = bind(flow, {"step": 0.02})[0]
    assert bind(flow, {})[0].continuing(stored).to_json() == stored.to_json()
    assert bind(flow, {"step": 0.1})[0].continuing(stored).steps == 10
