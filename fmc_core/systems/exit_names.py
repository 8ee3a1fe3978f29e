"""By which way an orbit has left. A way is one of the named exits, or absorption, or none of those."""

from collections.abc import Mapping

from fmc_core.errors import FmcError
from fmc_core.symbolic.expression import Expr, apply, as_expr, symbols
from fmc_core.systems.protocol import System

ABSORBED, UNNAMED, INSIDE = "absorbed", "overflow", "inside"
_MOST_EXITS = 100
_FAR = 1000  # widths of the region, beyond which an integrator's step may no longer be stable


def check_names(exits: object) -> None:
    if not (isinstance(exits, Mapping) and exits and all(map(callable, exits.values()))):
        raise FmcError("exits must give a function for each name, as in {'left': lambda state: state[0] < 0}")
    if len(exits) > _MOST_EXITS:
        raise FmcError(f"it has {len(exits)} exits; the limit is {_MOST_EXITS}")
    for name in exits:
        if not (isinstance(name, str) and name.strip() and name.isprintable()):
            raise FmcError(f"an exit's name must be one line of text, not {name!r}")
        if name in (ABSORBED, UNNAMED, INSIDE):
            raise FmcError(f"fmc has a use of its own for the exit {name!r}; choose another name")


def way_names(system: System) -> list[str]:
    return [*(name for name, _ in system.named_exits), *[ABSORBED] * len(system.absorbed), UNNAMED]


def way_code(system: System) -> Expr:
    """Of a state that has escaped: the place of the first way that holds, plus that of the last times the
    number of ways. What a step absorbs takes no exit. A flow's state that has run wild has −1 less its
    code."""
    ways = len(way_names(system))
    tests = list(enumerate(condition for _, condition in system.named_exits))
    first = last = as_expr(ways - 1)
    for (early, one), (late, other) in zip(reversed(tests), tests, strict=True):
        first, last = apply("select", one, as_expr(early), first), apply("select", other, as_expr(late), last)
    code = first + ways * last
    for absorbed in system.absorbed:
        code = apply("select", absorbed, as_expr(len(tests) * (1 + ways)), code)
    if not system.has_integrator:
        return code
    region, is_near = system.region, as_expr(0) < 1
    for z, middle, width in zip(
        symbols(0, system.own_dimension), region.corners.mean(axis=0), region.widths, strict=False
    ):
        is_near = is_near & (abs(z - float(middle)) < _FAR * float(width))
    return apply("select", is_near, code, -1 - code)
