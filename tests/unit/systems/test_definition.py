"""What `@open_map` takes, and how it explains the rest."""

import math
import pickle
import random

import numpy as np
import pytest

import fmc_core as fmc
from fmc_core.methods.search.method import prepare_search
from fmc_core.systems.definitions import calling_styles
from fmc_core.systems.map import Map
from fmc_core.systems.probes.stretching import jacobians
from fmc_core.systems.protocol import System


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (lambda state: [state[0], state[0]], "return one for each"),
        (lambda state: None, "must return a list"),
        (lambda x: math.sin(x) - 1, "from fmc_core"),
        (lambda state: [math.sin(state[0])], "from fmc_core"),
        (lambda state: [float(state[0]) * 3], "double precision"),
        (lambda state: np.array(state, dtype=float) * 3, "double precision"),
        (lambda state: [np.cbrt(state[0])], "a map may use"),
        (lambda state, r: [r * state[0]], "r=VALUE"),
    ],
)
def test_a_mistake_is_explained_at_once(rule, advice):
    with pytest.raises(fmc.FmcError, match=advice):
        fmc.open_map(box=[(0, 1)])(rule)


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (lambda state: 4.5 * state[0], "must return a list"),
        (lambda state: 4.5 * state[:1], "returns 1 value.s. but the state has 2"),
        (lambda state: state[state > 1], "write where"),
    ],
)
def test_two_coordinates_are_no_number(rule, advice):
    with pytest.raises(fmc.FmcError, match=advice):
        fmc.open_map(box=[(0, 1)] * 2)(rule)


@pytest.mark.parametrize("box", [[(0, 1)], (0, 1)])
@pytest.mark.parametrize(
    "rule",
    [
        lambda x: 3 * x if x < 0.5 else 3 - 3 * x,
        lambda x: [3 * min(x, 1 - x)],
        lambda state: 3 * min(state[0], 1 - state[0]),
        lambda x: fmc.where(2 * x < 1, 3 * x, 3 - 3 * x),
        lambda x: 1.5 - 3 * np.abs(x - 0.5),
    ],
)
def test_one_coordinate_may_be_a_number(rule, box):
    tent = fmc.open_map(box=box, escape=lambda x: x > 1)(rule)
    assert (tent(0.25), tent([0.875]).tolist()) == (0.75, [0.375])
    assert fmc.escape_time(tent, [0.5, "0.2", ["0.95"]]) == [1, 2, 3]


def test_twice_the_state_is_not_the_state_twice():
    @fmc.open_map(box=[(-1, 1)] * 2, start=lambda u: 2 * u, escape=lambda s: np.linalg.norm(2 * s) > 7)
    def doubled(state):
        return 2 * state

    system = doubled.bind({})
    assert system.states(np.array([[0.5], [0.25]])).tolist() == [[1], [0.5]]
    assert fmc.escape_time(doubled, [[1, 0]]) == [2]


def test_a_distant_escape_with_two_meanings_gets_a_warning(caplog):
    calling_styles._warn_of_two_meanings.cache_clear()
    fmc.open_map(box=[(-1, 1)] * 2, escape=lambda s: np.max(s[:1] + s[1:]) > 40)(lambda s: 2 * s)
    assert "escape works on a list and on an array" in caplog.text


@pytest.mark.parametrize("name", ["start", "step", "length"])
def test_a_parameter_may_have_any_name(name):
    tent = fmc.open_map(box=lambda **p: [(0, p[name])], coordinates=None, **{name: 2})(lambda x: 3 * x)
    assert prepare_search(tent, {}, {"length": 5})[1].box.widths.tolist() == [2]


def test_numpys_numbers_define_the_same_map_as_pythons():
    def stored(r, one):
        return (
            fmc.open_map(box=(0, 1), escape=lambda s: one < s[0], r=r)(lambda x, r: r * x).bind({}).to_json()
        )

    assert stored(np.float32(4.7), np.float64(1)) == stored(4.7, 1)


def test_a_stored_tanh_keeps_its_derivative():
    stored = fmc.open_map(box=(0, 1))(lambda x: 3 * x + fmc.tanh(1000 * x)).bind({}).to_json()
    system = Map.from_json(stored)
    assert system.to_json() == stored and jacobians(system, np.array([[0.9]])).tolist() == [[[3]]]


def test_heaviside():
    stepped = fmc.open_map(box=[(-1, 1)] * 3)(lambda s: [np.heaviside(s[0], 0.5), *np.heaviside(s[1:], 0)])
    assert [stepped([x] * 3).tolist() for x in (-0.3, 0, 0.3)] == [[0, 0, 0], [0.5, 0, 0], [1, 1, 1]]


def test_a_graph_deeper_than_pythons_stack_is_pickled():
    system = fmc.open_map(box=[(0, 1)] * 2)(lambda s: [sum([s[0]] * 3000), s[0]]).bind({})
    assert system.tangent and system.dithered  # which it then carries along
    assert pickle.loads(pickle.dumps(system)).to_json() == system.to_json()


SHARED = np.random.default_rng(0)


class Leaky:
    def __init__(self):
        self.chance = random.Random(0)

    def toss(self):
        return self.chance.random() < 1e-9


LEAKY = Leaky()


@pytest.mark.parametrize("where", ["rule", "escape", "start", "weight"])
@pytest.mark.parametrize(
    "draw",
    [
        lambda: random.random() < 1e-9,
        lambda: np.random.rand() < 1e-9,
        lambda: SHARED.random() < 1e-9,
        lambda: LEAKY.toss(),
        lambda: np.random.default_rng().random() < 0.05,
        lambda: 1e-20 * random.SystemRandom().random(),
    ],
    ids=["random", "numpy", "a global", "an attribute", "a fresh generator", "tiny"],
)
def test_random_numbers_of_its_own_are_refused_wherever_they_are(where, draw):
    functions = {"rule": lambda s: [2 * s[0]], "escape": lambda s: s[0] > 1, "start": lambda s: [s[0]]}
    functions["weight"] = lambda s: s[0]
    plain = functions[where]
    functions[where] = lambda s: np.sum(plain(s)) + float(draw())
    rule, weight = functions.pop("rule"), functions.pop("weight")
    with pytest.raises(fmc.FmcError, match=r"draws random numbers itself.*noise=K.*diffusion="):
        fmc.tilt(fmc.open_map(box=[(0, 1)], **functions)(rule), horizon=2, betas=0, weight=weight)


def test_numbers_drawn_from_a_fixed_seed_are_no_noise():
    coupled = fmc.open_map(box=[(0, 1)] * 2)(lambda s: np.random.default_rng(1).random((2, 2)) @ s)
    assert coupled([1, 0]) == pytest.approx(np.random.default_rng(1).random((2, 2))[:, 0])


def test_a_command_that_needs_what_a_system_lacks_names_those_that_do_not(monkeypatch):
    with pytest.raises(
        fmc.FmcError, match=r"closed_tent is closed, so it has no escape times; use fmc tilt or fmc extremes$"
    ):
        fmc.sample("closed_tent", t_max=4)
    monkeypatch.setattr(System, "has_tangent", False)
    with pytest.raises(
        fmc.FmcError, match=r"tent has no tangent; use fmc rate or fmc uniform or fmc extremes$"
    ):
        fmc.search("tent", length=4)
