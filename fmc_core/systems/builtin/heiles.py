"""The Hénon-Heiles potential above its escape energy, started on the section x = 0 of an energy shell."""

from fmc_core.symbolic.expression import Expr, apply, as_expr
from fmc_core.systems.definitions.decorators import open_flow


def _check(E: Expr) -> str | None:
    return None if 6 * E > 1 else "the well is closed, so nothing escapes: E must be above 1/6"


def _energy(state: list[Expr]) -> Expr:
    x, y, p_x, p_y = state
    return (p_x**2 + p_y**2 + x**2 + y**2) / 2 + x**2 * y - y**3 / 3


def _on_shell(point: list[Expr], E: Expr) -> list[Expr]:
    y, p_y = point
    return [as_expr(0), y, apply("sqrt", 2 * E - p_y**2 - y**2 + 2 * y**3 / 3), p_y]


def _is_out(state: list[Expr]) -> Expr:
    return state[0] ** 2 + state[1] ** 2 > 4


def _is_above(state: list[Expr]) -> Expr:
    """Between the ridges on either side of the upper channel."""
    return state[1] * apply("sqrt", as_expr(3)) > abs(state[0])


@open_flow(
    box=[(-0.3, 0.3)] * 2,
    start=_on_shell,
    coordinates=["x", "y", "p_x", "p_y"],
    interval=2,
    exits={
        "top": lambda state: _is_out(state) & _is_above(state),
        "left": lambda state: _is_out(state) & ~_is_above(state) & (state[0] < 0),
        "right": lambda state: _is_out(state) & ~_is_above(state) & (state[0] >= 0),
    },
    energy=_energy,
    check=_check,
    E=0.25,
)
def heiles(state: list[Expr]) -> list[Expr]:
    x, y, p_x, p_y = state
    return [p_x, p_y, -x - 2 * x * y, -y - x * x + y * y]
