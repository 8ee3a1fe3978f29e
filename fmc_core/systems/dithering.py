"""Dithering: gives a double back the low bits that an iteration shifts out of it.

An initial condition has endless random bits, and a double holds 53 of them. In a curved map, rounding
supplies the rest. A linear branch such as 2x − 1 is computed exactly, and supplies zeros. So wherever a
formula cancels leading digits, the digits below its own rounding error are drawn at random.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from fmc_core.symbolic import expression
from fmc_core.symbolic.derivative import chain_rule
from fmc_core.symbolic.evaluation import array_function
from fmc_core.symbolic.expression import Expr, apply, as_expr, reduce_graph, symbols, varying_arguments
from fmc_core.systems.box import NOISE_WIDTH, Box

_BRANCHING = frozenset({"select", "abs", "floor", "atan2"})
_PROBE_STEP, _LEAST_BEND = 1e-3, 1e-9
_NOISY_POINTS, _LEAST_NOISE = 32, 1e-9  # of the box; with less, the digits are drawn all the same


def has_branches(outputs: Sequence[Expr]) -> list[bool]:
    """For each output, whether its formula may have a jump or a kink."""
    return reduce_graph(
        outputs, varying_arguments, lambda node, below: any(below) or (bool(below) and node.op in _BRANCHING)
    )


def axes_that_lose_bits(step: list[Expr], tangent: list[Expr], box: Box, noises: int = 0) -> list[int]:
    """All but the coordinates that are copies, that have one formula which bends in that coordinate, or
    that get their digits from noise."""
    is_safe = _is_noisy(step, box, noises) if noises else ~np.array(has_branches(step)) & _bends(tangent, box)
    return [axis for axis, rule in enumerate(step) if rule.op != "input" and not is_safe[axis]]


def _is_noisy(step: list[Expr], box: Box, noises: int) -> np.ndarray:
    rng, image = np.random.default_rng(0), array_function(step)
    points = box.at(rng.random((_NOISY_POINTS, len(step)))).T
    one, other = (image(points, rng.random((len(step) + noises, _NOISY_POINTS)) - 0.5) for _ in range(2))
    with np.errstate(invalid="ignore"):
        return (np.abs(one - other) > _LEAST_NOISE * box.widths[:, None]).all(axis=1)


def _bends(derivative: list[Expr], box: Box) -> np.ndarray:
    """Measured, since a formula such as sqrt(x) ** 2 only looks curved."""
    size = len(derivative)
    shape = (max(64 // size, 1), size)
    points = np.random.default_rng(0).uniform(box.corners[0], box.corners[1], shape).T[:, :, None]
    axes, tangent = np.eye(size)[:, None, :], array_function(derivative)
    here, there = (
        np.diagonal(tangent(points + shift * box.widths * axes, axes), axis1=0, axis2=2)
        for shift in (0, _PROBE_STEP)
    )
    is_known = np.isfinite(here) & np.isfinite(there)
    with np.errstate(invalid="ignore"):
        bends = np.abs(there - here) > _LEAST_BEND * np.abs(here)
    return is_known.any(axis=0) & (bends | ~is_known).all(axis=0)


def dithered_image(plain_image: list[Expr], lossy_axes: list[int], box: Box) -> list[Expr]:
    """F(z), given a second argument that is uniform on [−½, ½) in each coordinate."""
    image, noise = list(plain_image), symbols(1, len(plain_image))
    grains = _grains(box, [image[axis] for axis in lossy_axes])
    for axis, grain in zip(lossy_axes, grains, strict=True):
        if grain is None:
            continue
        plain, unit = image[axis], apply("binade", grain)
        filled = plain + unit * NOISE_WIDTH * noise[axis]
        # An orbit may converge to an edge of the box, and must not be pushed over it.
        low, high = box.lower[axis], box.upper[axis]
        stays = ((low <= filled) & (filled <= high)) | (plain < low) | (high < plain)
        image[axis] = apply("select", (abs(plain) < unit) & (unit < 2**1023) & stays, filled, plain)
    return image


def _grains(box: Box, outputs: list[Expr]) -> list[Expr | None]:
    """For each output, the size of a double whose last bit is as coarse as the output's worst rounding.

    None stands for a value that is constant on each branch.
    """

    def grain(node: Expr, below: list[Expr | None]) -> Expr | None:
        if node.op == "input" and not node.argument:
            axis = node.axis
            # Wrapping rounds a small value as coarsely as a large one.
            is_wrapped = axis in box.periodic
            return _larger(abs(box.lower[axis]), abs(box.upper[axis])) if is_wrapped else abs(node)
        if node.op in expression.CONDITIONS or node.op == "floor" or all(each is None for each in below):
            return None
        if node.op == "select":
            branches = (as_expr(0) if each is None else each for each in below[1:])
            return apply("select", node.args[0], *branches)
        if node.op in ("neg", "abs"):
            return below[0]
        if node.op == "mul" and node.args[0] is node.args[1]:
            return abs(chain_rule(node, below))
        inherited = [
            abs(chain_rule(node, [each if other == place else None for other in range(len(below))]))
            for place, each in enumerate(below)
            if each is not None
        ]
        # A product inherits a grain that is already as large as its own rounding.
        return reduce(_larger, inherited if node.op in ("mul", "div") else [abs(node), *inherited])

    return reduce_graph(outputs, varying_arguments, grain)


def _larger(first: Expr, second: Expr) -> Expr:
    return apply("select", first < second, second, first)
