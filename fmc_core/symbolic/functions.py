"""The functions a map may call. They keep full precision in every engine."""

import numpy as np

from fmc_core.symbolic.expression import PI, apply, as_expr


def _elementwise(op: str, arity: int = 1) -> np.ufunc:
    return np.frompyfunc(lambda *values: apply(op, *map(as_expr, values)), arity, 1)


pi = PI
sin, cos, exp, log, sqrt, floor = map(_elementwise, ("sin", "cos", "exp", "log", "sqrt", "floor"))
where = _elementwise("select", 3)
