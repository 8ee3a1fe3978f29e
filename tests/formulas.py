"""Random formulas of two coordinates, as Python functions that work on symbols and on mpmath's numbers."""

import mpmath
from hypothesis import strategies as st

import fmc_core as fmc
from fmc_core.symbolic.expression import FUNCTIONS, as_expr, symbols
from fmc_core.symbolic.tracing import trace

_UNARY = [
    "-{}",
    "abs({})",
    "sin({})",
    "cos({})",
    "exp(sin({}))",
    "log(2 + {}**2)",
    "sqrt(1 + {}**2)",
    "{} ** 2",
    "tan(sin({}))",
    "tanh({})",
    "sinh(cos({}))",
    "cosh(sin({}))",
    "asin(sin({}) / 2)",
    "acos(cos({}) / 2)",
    "atan({})",
    "asinh({})",
    "acosh(2 + {}**2)",
    "atanh(sin({}) / 2)",
    "sign({} + y / 7)",
]
_BINARY = ["{} + {}", "{} - {}", "{} * {}", "{} / (3 + cos({}))", "min({}, {})", "({} + {} / 7) % 3"]
_BINARY += ["atan2({} + x / 7, {})", "hypot({} + y / 7, {})"]
_BRANCH = ["{} if {} < {} else x", "{} if y < {} <= {} or x > 1 else y"]


def _grown(parts):
    templates = st.sampled_from(_UNARY + _BINARY + _BRANCH)
    return st.builds(lambda text, *each: f"({text.format(*each)})", templates, parts, parts, parts)


# Many digits, so that no formula meets a tie by chance.
POINTS = st.tuples(st.integers(-99, 99), st.integers(-99, 99)).map(
    lambda n: (n[0] / 53 + 1e-3, n[1] / 47 + 3e-4)
)
FORMULAS = st.recursive(st.sampled_from(["x", "y", "(x - y)", "(3 * y)"]), _grown, max_leaves=9)


def _function(formula, library):
    names = {name: getattr(library, name) for name in (*FUNCTIONS, "sign")}
    return eval(f"lambda x, y: {formula}", names)


def traced(*formulas):
    return trace(lambda: [as_expr(_function(each, fmc)(*symbols(0, 2))) for each in formulas])


def in_mpmath(formula):
    return _function(formula, mpmath)
