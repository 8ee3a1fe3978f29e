"""What `@open_map` takes, and how it explains the rest."""

import math

import numpy as np
import pytest

import fmc_core as fmc


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (lambda state: [state[0], state[0]], "return one for each"),
        (lambda state: None, "must return a list"),
        (lambda x: math.sin(x) - 1, "from fmc_core"),
        (lambda state: [math.sin(state[0])], "from fmc_core"),
        (lambda state: [float(state[0]) * 3], "double precision"),
        (lambda state: [math.sqrt(2) * state[0]], "rounded to double precision"),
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
