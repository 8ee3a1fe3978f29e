"""Tries a system on its box: checks a `start`, and finds the region that orbits move in."""

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from fmc_core.errors import FmcError
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, as_expr
from fmc_core.systems.box import Box
from fmc_core.systems.probes.population import Population, is_unfinished
from fmc_core.systems.protocol import Parametrisation, System

_COORDINATES_DRAWN = 2**15
_ORBITS, _LONGEST = 256, 12
_INSET = 1e-9  # of the box: rounding may put its very edge off a shell


def _inside_and_at_edges(box: Box, dimension: int) -> np.ndarray:
    """Points in rows. The first half is uniform."""
    rng = np.random.default_rng(0)
    shares = rng.random((max(_COORDINATES_DRAWN // dimension, 64), box.dimension))
    edges = np.where(rng.random(shares.shape) < 0.8, shares.round(), shares).clip(_INSET, 1 - _INSET)
    return box.at(np.concatenate([shares, edges]))


def keeps_its_box(system: System) -> bool:
    if system.parametrisation:
        return False
    population = Population(system, np.random.default_rng(0))
    points = _inside_and_at_edges(system.box, system.dimension).T
    return bool(population.in_box(population.follow(points)).all())


def check_start(start: list[Expr], box: Box) -> None:
    if len(start) < box.dimension:
        raise FmcError(
            f"start returns {len(start)} value(s), fewer than the box's {box.dimension} coordinates; "
            "it must return the whole state"
        )
    points = _inside_and_at_edges(box, len(start))
    is_unreal = ~np.isfinite(array_function(start)(points.T)).all(axis=0)
    if is_unreal.any():
        share = is_unreal[: len(points) // 2].mean()
        where = f"on {float(f'{100 * share:.2g}'):g}% of the box" if share else "at the edge of the box"
        place = ", ".join(f"{value:.4g}" for value in points[is_unreal.argmax(), :6])
        raise FmcError(
            f"start has no real value {where}, as at ({place}); shrink the box, or change the parameters"
        )


def nominal_region(size: int, periods: Mapping[int, tuple[Expr, Expr]]) -> Box:
    """It will do for iterating, which needs only the periods."""
    lower, upper = zip(*(periods.get(axis, (as_expr(-1), as_expr(1))) for axis in range(size)), strict=True)
    return Box(list(lower), list(upper), sorted(periods))


def measured_parametrisation(system: System) -> Parametrisation:
    """Its region is the range of a few short orbits, rounded outwards. That only sets scales."""
    population, nominal = Population(system, np.random.default_rng(0)), system.region
    seen = [population.starts(_ORBITS)]
    while seen[-1].size and is_unfinished(len(seen), seen[-1].shape[1] / _ORBITS, _LONGEST):
        following = population.follow(seen[-1])
        seen.append(following[:, ~population.escaped(following)])
    low, high = np.quantile(np.concatenate(seen, axis=1), [0.01, 0.99], axis=1)
    # A coordinate that never varies has its value for a scale, and one that is always 0 has none of its own.
    ranges = np.where(high - low > 1e-9 * np.abs(high), high - low, np.abs(high))
    ranges = np.where(ranges > 0, ranges, (high - low).max() or 1)
    grid = 2.0 ** np.floor(np.log2(ranges))
    rounded = (np.floor(low / grid) * grid, (np.floor(high / grid) + 1) * grid)
    lower, upper = ([as_expr(Fraction(value)) for value in edges.tolist()] for edges in rounded)
    measured = [axis for axis in nominal.bounded if axis < system.own_dimension]
    ranges = np.where(np.isin(np.arange(len(ranges)), measured), ranges, nominal.widths)
    region = nominal.with_edges(Box(lower, upper, []), measured)
    return Parametrisation(system.start, region, tuple(ranges.tolist()))
