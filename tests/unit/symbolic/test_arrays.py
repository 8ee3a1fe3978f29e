"""A rule in array style must compute what NumPy does on floats."""

import logging

import numpy as np
import pytest

import fmc_core as fmc

SITES = 6
DENSE = np.random.default_rng(0).standard_normal((SITES, SITES))
SPARSE = np.eye(SITES, k=1) - 2 * np.eye(SITES)


def in_place(x):
    x[1:] += x[:-1].copy()
    x *= 0.5
    return x


def filled_in(x):
    following = np.zeros_like(x)
    following[::2], following[1::2] = x[1::2] ** 2, -x[::2]
    return following


RULES = [
    lambda x: 4.5 * x * (1 - x) + 0.1 * (np.roll(x, 1) - 2 * x + np.roll(x, -1)),
    lambda x: np.concatenate([x[:3] + x[3:], x[:3] ** 2]),
    lambda x: np.hstack([x[-1], 2 * x[:-1]]),
    lambda x: x - np.sum(x) / 3 + x.mean() * np.prod(x),
    lambda x: np.tanh(DENSE @ x),
    lambda x: x @ SPARSE + np.dot(DENSE, x) + x @ x,
    lambda x: np.where(x < 0.5, 3 * x, 3 - 3 * x),
    lambda x: ((x > 0.2) & ~(x >= 0.7)) * np.sign(x - 0.4) + np.any(x > 0.9) + np.all(x > 0.1),
    lambda x: x * ((x > 0.2) + (x > 0.5)) + np.sum(x > 0.3),
    lambda x: np.clip(x, 0.2, 0.6) + np.maximum(x, 0.5) - x.min() + np.max(x),
    lambda x: np.arctan2(x, 0.3) + np.hypot(1, x) + np.arcsinh(x) + np.ceil(3 * x) + (5 * x) % 1,
    lambda x: np.sin(x[None, :] - x[:, None]).sum(axis=1),
    lambda x: np.cumsum(x) / np.linalg.norm(x) + np.std(x),
    lambda x: np.roll(x.reshape(2, 3), 1, axis=0) - x.reshape(2, 3).mean(axis=1, keepdims=True),
    lambda x: np.r_[np.diff(x), np.sign(x[0] - 0.5) + np.arctan2(0.5, x[1]) + np.hypot(2, x[2])],
    lambda x: np.linspace(3, 5, SITES) * x[0] + DENSE[0] * x,
    in_place,
    filled_in,
]


@pytest.mark.parametrize("rule", RULES)
def test_against_numpy(rule):
    traced = fmc.open_map(box=[(0, 1)] * SITES)(rule)
    for point in np.random.default_rng(1).random((5, SITES)):
        assert traced(point) == pytest.approx(np.ravel(rule(point.copy())), rel=1e-12)


@fmc.open_map(box=lambda A: [(0, 1)] * len(A), A=[3, 4.5], W=np.eye(2))
def coupled(x, A, W):
    A *= 2
    return W @ (A * x) if x[0] < 0.5 else A * x


def test_array_parameters():
    assert coupled([0.75, 1]).tolist() == [4.5, 9]
    assert coupled([0.25, 1], W="[[0, 1], [1e-1, 0]]").tolist() == pytest.approx([9, 0.15])
    assert coupled([0.25, 1, 1], A=np.arange(3.0), W=np.ones((3, 3))).tolist() == [6, 6, 6]
    assert coupled.bind({"A": (3.0, "4.50")}).params == {"A": "[3,4.5]", "W": "[[1,0],[0,1]]"}


@pytest.mark.parametrize(
    ("value", "advice"),
    [
        ("[1, 2", "a list such as"),
        ("[1 2]", "a list such as"),
        ([1, np.nan], "finite"),
        ([[1, 2], [3]], "equal length"),
        ([], "a list of them"),
        ([1, 2, 3], "shapes"),
    ],
)
def test_a_bad_array_parameter(value, advice):
    with pytest.raises(fmc.FmcError, match=advice):
        coupled.bind({"A": value})


def test_a_size_may_be_a_parameter():
    ramp = fmc.open_map(box=lambda N: [(0, 1)] * N, N=3, upper=2.5)(
        lambda x, N, upper: np.linspace(1, upper, N) * x + np.arange(N) + np.ones(N)
    )
    assert ramp([1, 1, 1]).tolist() == [2, 3.75, 5.5]


def test_a_rule_with_two_meanings_gets_a_list_and_a_warning(caplog):
    def both(state):
        return [np.mean(state[:1] + state[1:]), state[0]]

    with caplog.at_level(logging.WARNING):
        assert fmc.open_map(box=[(0, 1)] * 2)(both)([0.25, 0.75]).tolist() == [0.5, 0.25]
    assert "both works on a list and on an array" in caplog.text


def test_tan_and_tanh_are_stored_as_earlier_releases_stored_them():
    def stored(rule):
        return fmc.open_map(box=[(0, 1)])(rule).bind({}).to_json()

    assert stored(lambda x: np.tanh(np.tan(x))) == stored(
        lambda x: 1 - 2 / (fmc.exp(2 * (fmc.sin(x) / fmc.cos(x))) + 1)
    )
