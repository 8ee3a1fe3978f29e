"""The logistic map, open for r > 4."""

from typing import Any

from fmc_core.systems.definition import open_map


def _check(r: Any) -> str | None:
    return None if r > 4 else "it has no hole, so nothing escapes: r must be above 4"


@open_map(box=[(0, 1)], coordinates=["x"], expanding=["x"], check=_check, r=4.5)
def logistic(state: list[Any], r: Any) -> list[Any]:
    (x,) = state
    return [r * x * (1 - x)]
