"""The logistic map, open for r > 4."""

from fmc_core.symbolic.expression import Expr
from fmc_core.systems.definitions.decorators import open_map


def _check(r: Expr) -> str | None:
    return None if r > 4 else "it has no hole, so nothing escapes: r must be above 4"


@open_map(box=[(0, 1)], coordinates=["x"], expanding=["x"], check=_check, r=4.5)
def logistic(state: list[Expr], r: Expr) -> list[Expr]:
    (x,) = state
    return [r * x * (1 - x)]
