"""The skew tent map of the unit interval, whose stretches follow a binomial law."""

from fmc_core.symbolic.expression import Expr
from fmc_core.systems.definitions.decorators import closed_map


def _check(p: Expr) -> str | None:
    return None if 0 < p < 1 else "the peak p must lie between 0 and 1"


@closed_map(box=[(0, 1)], coordinates=["x"], check=_check, p=0.25)
def closed_tent(state: list[Expr], p: Expr) -> list[Expr]:
    (x,) = state
    return [x / p if x < p else (1 - x) / (1 - p)]
