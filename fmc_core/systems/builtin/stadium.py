"""Bunimovich's stadium with a hole in its wall, from bounce to bounce.

Two unit half circles are joined by straight walls of length 2a. A state is the arc length s, anticlockwise
from the left end of the lower wall, and the sine p of the angle of reflection. Rays have unit speed.
"""

from functools import partial

from fmc_core.symbolic.expression import PI, Expr, apply, as_expr
from fmc_core.systems.definitions.decorators import open_map

_select = partial(apply, "select")


def _check(a: Expr, hole_from: Expr, hole_to: Expr, r: Expr) -> str | None:
    if a <= 0:
        return "a must be positive"
    if not 0 <= hole_from <= hole_to <= 4 * a + 2 * PI:
        return "the hole needs 0 <= hole_from <= hole_to <= 4 a + 2 pi"
    if hole_from == hole_to and r == 1:
        return "it has no hole and absorbs nothing: widen the hole, or make r less than 1"
    return None if 0 < r <= 1 else "the reflectivity r must be above 0, and at most 1"


def _flight(state: list[Expr], a: Expr) -> tuple[Expr, Expr, Expr]:
    """Its length, and s and p at its end."""
    s, p = state
    half = 2 * a + PI
    turned = _select(s < half, as_expr(0), half)  # the upper wall and the left cap are the others turned
    along = s - turned
    angle = _select(along < 2 * a, as_expr(0), along - 2 * a)
    cos, sin, normal = apply("cos", angle), apply("sin", angle), apply("sqrt", 1 - p * p)
    x, y = _select(along < 2 * a, along - a, a + sin), -cos
    u, v = p * cos - normal * sin, p * sin + normal * cos

    up = _select(v < 0, as_expr(-1), as_expr(1))
    to_wall = (up - y) / v
    meets = x + to_wall * u
    side = _select(meets < 0, as_expr(-1), as_expr(1))
    heading, offset = (x - side * a) * u + y * v, (x - side * a) * v - y * u  # from the cap's centre
    to_cap = apply("sqrt", 1 - offset * offset) - heading
    across, height = side * (x + to_cap * u) - a, side * (y + to_cap * v)

    is_wall = abs(meets) < a
    on_wall = a - up * meets + _select(up > 0, half, as_expr(0))
    on_cap = 2 * a + apply("atan2", abs(across), -height) + _select(side > 0, as_expr(0), half)
    end = turned + _select(is_wall, on_wall, on_cap)
    return _select(is_wall, to_wall, to_cap), end, _select(is_wall, -up * u, offset)


@open_map(
    box=lambda a: [(0, 4 * a + 2 * PI), (-1, 1)],
    coordinates=["s", "p"],
    periodic=["s"],
    escape=lambda state, hole_from, hole_to: (hole_from <= state[0]) & (state[0] < hole_to),
    duration=lambda state, a: _flight(state, a)[0],
    reflectivity=lambda state, r: r,
    check=_check,
    a=1,
    hole_from=0.9,
    hole_to=1.1,
    r=1,
)
def stadium(state: list[Expr], a: Expr) -> list[Expr]:
    return list(_flight(state, a)[1:])
