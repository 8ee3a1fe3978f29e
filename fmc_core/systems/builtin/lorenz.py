"""The Lorenz transient: below the onset of its attractor, orbits wander until a fixed point takes them."""

from fmc_core.symbolic.expression import Expr, apply
from fmc_core.systems.definitions.decorators import open_flow


def _check(r: Expr, sigma: Expr) -> str | None:
    has_pair = r > 1 and sigma > 0
    return None if has_pair else "it has no pair of fixed points: r must be above 1, and sigma above 0"


def _is_caught(state: list[Expr], r: Expr, radius: Expr) -> Expr:
    """By the fixed point on the side of x's sign."""
    x, y, z = state
    distance = apply("sqrt", 8 * (r - 1) / 3)
    centre = apply("select", x < 0, -distance, distance)
    return (x - centre) ** 2 + (y - centre) ** 2 + (z - (r - 1)) ** 2 < radius**2


@open_flow(
    box=[(-20, 20), (-20, 20), (0, 40)],
    coordinates=["x", "y", "z"],
    interval=1,
    escape=_is_caught,
    check=_check,
    r=18,
    sigma=10,
    radius=5,
)
def lorenz(state: list[Expr], r: Expr, sigma: Expr) -> list[Expr]:
    x, y, z = state
    return [sigma * (y - x), x * (r - z) - y, x * y - 8 / 3 * z]
