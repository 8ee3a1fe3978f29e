"""The open tent map, whose escape times build the two-scale Cantor set."""

from fmc_core.symbolic.expression import Expr
from fmc_core.systems.definitions.decorators import open_map


def _check(a: Expr, b: Expr) -> str | None:
    if a <= 0 or b <= 0:
        return "the slopes a and b must be positive"
    return "it has no hole, so nothing escapes: 1/a + 1/b must be below 1" if 1 / a + 1 / b >= 1 else None


@open_map(box=[(0, 1)], coordinates=["x"], expanding=["x"], check=_check, a=3, b=4)
def tent(state: list[Expr], a: Expr, b: Expr) -> list[Expr]:
    (x,) = state
    return [a * x if x < b / (a + b) else b * (1 - x)]
