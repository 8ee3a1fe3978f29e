"""Elimination in kernels, against NumPy."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fmc_core.compiler.kernels import Kernel
from fmc_core.compiler.matrices import make_elimination
from fmc_core.compiler.native import native
from fmc_core.systems.lookup import bind

SIZE = 18  # two vectors and a part of a third


def invert(system, elimination):
    return elimination.invert(system, len(elimination.axes))


@cache
def compiled():
    return Kernel(invert), native(bind("henon", {"N": SIZE // 2})[0])


@given(st.lists(st.integers(0, SIZE - 1), min_size=1, unique=True), st.integers(0, 999), st.booleans())
def test_the_inverse_the_rest_and_the_determinant(axes, seed, needs_swaps):
    rng, (kernel, system) = np.random.default_rng(seed), compiled()
    rows, elimination = (
        rng.standard_normal((len(axes), SIZE)),
        make_elimination(SIZE, axes, np.ones(len(axes))),
    )
    if needs_swaps and len(axes) > 1:
        rows[np.arange(len(axes)), axes] = 0
    elimination.rows[:, :SIZE] = rows
    determinant, inverse = kernel(system, elimination), np.linalg.inv(rows[:, axes])
    expected = inverse @ rows
    expected[:, axes] = inverse
    assert elimination.rows[:, :SIZE] == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())
    assert determinant == pytest.approx(abs(np.linalg.det(rows[:, axes])), rel=1e-8)
