"""The functions a map may call, on numbers or on arrays. They keep full precision in every engine."""

from functools import partial

from fmc_core.symbolic import arrays
from fmc_core.symbolic.complex_pairs import apply_to_any
from fmc_core.symbolic.expression import PI


def _function(op: str, arity: int = 1) -> arrays.Elementwise:
    return arrays.Elementwise(partial(apply_to_any, op), arity)


pi = PI
exp, log, sqrt, floor = map(_function, ("exp", "log", "sqrt", "floor"))
sin, cos, tan, asin, acos, atan = map(_function, ("sin", "cos", "tan", "asin", "acos", "atan"))
sinh, cosh, tanh, asinh, acosh, atanh = map(_function, ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"))
atan2, hypot = _function("atan2", 2), _function("hypot", 2)
sign, where = arrays.Elementwise(arrays.sign, 1), _function("select", 3)
