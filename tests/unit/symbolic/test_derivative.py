"""Derived tangents, against finite differences at high precision."""

import mpmath
import numpy as np
import pytest
from formulas import FORMULAS, POINTS, in_mpmath, traced
from hypothesis import given, settings

from fmc_core.symbolic.derivative import directional_derivative
from fmc_core.symbolic.evaluation import array_function


@settings(max_examples=200)
@given(FORMULAS, FORMULAS, POINTS, POINTS)
def test_any_formula(first, second, point, direction):
    def slope(formula):
        function = in_mpmath(formula)
        return float(
            mpmath.diff(lambda h: function(*(z + h * v for z, v in zip(point, direction, strict=True))), 0)
        )

    with mpmath.workprec(150):
        expected = [slope(first), slope(second)]
    tangent = array_function(directional_derivative(traced(first, second)))
    assert tangent(np.array(point), np.array(direction)) == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("formula", ["3", "x < y", "x // 2", "1 if x < y else 2"])
def test_a_step_function_costs_no_arithmetic(formula):
    slope, _ = directional_derivative(traced(formula, "y"))
    assert (slope.op, slope.number) == ("number", 0)
