"""Three unit discs whose centres lie R apart, from bounce to bounce, with the symmetry divided out.

A state is the place of a bounce, as an angle from the direction to the middle of the three, and the sine of
the angle of reflection. Rays have unit speed.
"""

from fmc_core.symbolic.expression import PI, Expr, apply, as_expr
from fmc_core.systems.definitions.decorators import open_map


def _check(R: Expr, r: Expr) -> str | None:
    if R <= 2:
        return "the discs touch, so nothing escapes: R must be above 2"
    return None if 0 < r <= 1 else "the reflectivity r must be above 0, and at most 1"


def _aim(state: list[Expr], R: Expr) -> tuple[Expr, Expr, Expr]:
    """The ray's angle to the next disc, that disc's bearing, and the sine of the angle of incidence there."""
    heading = state[0] + apply("asin", state[1])
    bearing = apply("select", heading > 0, PI / 6, -PI / 6)
    return heading - bearing, bearing, state[1] - R * apply("sin", heading - bearing)


def _flight(state: list[Expr], R: Expr) -> Expr:
    """It is NaN for a ray that misses, whose life so ends at its last bounce."""
    angle, _, p = _aim(state, R)
    return R * apply("cos", angle) - apply("sqrt", 1 - state[1] ** 2) - apply("sqrt", 1 - p * p)


@open_map(
    box=[(-1.5, 1.5), (-1, 1)],
    coordinates=["angle", "p"],
    duration=_flight,
    reflectivity=lambda state, r: r,
    check=_check,
    R=6,
    r=1,
)
def three_discs(state: list[Expr], R: Expr) -> list[Expr]:
    angle, bearing, p = _aim(state, R)
    misses = (abs(p) >= 1) | (apply("cos", angle) < 0)
    place = angle + apply("asin", p) - bearing
    return [apply("select", misses, as_expr(9), place), apply("select", misses, as_expr(0), p)]
