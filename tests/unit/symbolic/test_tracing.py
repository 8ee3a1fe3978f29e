"""A traced function must compute what Python does, down every branch."""

import math
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest
from formulas import FORMULAS, POINTS, in_mpmath, traced
from hypothesis import given
from hypothesis import strategies as st

from fmc_core import FmcError
from fmc_core.symbolic.branches import held_to_branches
from fmc_core.symbolic.evaluation import array_function, double_constant, exact_function
from fmc_core.symbolic.expression import as_expr, symbols
from fmc_core.symbolic.tracing import trace


@given(FORMULAS, POINTS)
def test_in_doubles(formula, point):
    expected = float(in_mpmath(formula)(*point))
    assert array_function(traced(formula))(np.array(point))[0] == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(FORMULAS, POINTS)
def test_at_any_precision(formula, point):
    graph = traced(formula)
    with gmpy2.context(precision=250), mpmath.workprec(250):
        (found,) = exact_function(graph)(list(map(gmpy2.mpfr, point)))
        assert abs(mpmath.mpf(f"{found:.80g}") - in_mpmath(formula)(*map(mpmath.mpf, point))) < 1e-60


@given(FORMULAS, POINTS)
def test_holding_a_formula_to_its_own_branches_changes_nothing(formula, point):
    graph, point = traced(formula), np.array(point)
    choices, held = held_to_branches(graph)
    chosen = array_function([*choices, *graph])(point)
    assert array_function(held)(point, chosen).tolist() == [chosen[-1]]


@given(st.decimals(-1000, 1000, places=9))
def test_a_typed_decimal_is_exact(number):
    assert as_expr(float(number)).number == Fraction(number)


@given(st.fractions(-20, 20, max_denominator=50).filter(bool))
def test_a_multiple_of_pi_is_exact(ratio):
    multiple = as_expr(ratio.numerator * math.pi / ratio.denominator)
    assert abs(double_constant((multiple * ratio.denominator).sin())) < 1e-40


def test_a_loop_on_a_coordinate_is_refused():
    def wrap():
        (x,) = symbols(0, 1)
        while x > 1:
            x -= 1
        return [x]

    with pytest.raises(FmcError, match="% in place of while"):
        trace(wrap)


def test_a_graph_may_be_deeper_than_pythons_stack():
    (x,) = symbols(0, 1)
    for _ in range(3000):
        x = x + 1
    assert array_function([x])(np.array([0.5])) == 3000.5
