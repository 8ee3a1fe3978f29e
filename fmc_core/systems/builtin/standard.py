"""Chirikov's standard map on the unit torus, leaking through a strip in x."""

from fmc_core.symbolic.expression import Expr
from fmc_core.symbolic.functions import pi, sin
from fmc_core.systems.definitions.decorators import open_map


def _check(hole_from: Expr, hole_to: Expr) -> str | None:
    return None if 0 <= hole_from < hole_to <= 1 else "the hole needs 0 <= hole_from < hole_to <= 1"


@open_map(
    box=[(0, 1), (0, 1)],
    coordinates=["x", "p"],
    periodic=["x", "p"],
    expanding=["x"],
    escape=lambda state, hole_from, hole_to: hole_from <= state[0] < hole_to,
    check=_check,
    K=10,
    hole_from=0.1,
    hole_to=0.4,
)
def standard(state: list[Expr], K: Expr) -> list[Expr]:
    x, p = state
    kicked = p + K / (2 * pi) * sin(2 * pi * x)
    return [x + kicked, kicked]
