"""Noise in a graph. It is a function of draws that are uniform on [−½, ½), which the second argument holds.

So a graph stays a plain function, and an orbit and its tangent can be given the same noise.
"""

from collections.abc import Sequence

import numpy as np
import scipy  # loads scipy.special at its first use

from fmc_core.symbolic.expression import Expr, nodes_in_order

NORMAL, NEXT_DRAW = NOISE_OPERATIONS = ("normal", "next_draw")
HALF_A_GRAIN = 2.0**-53  # draws are multiples of twice this, and are centred by it
# SplitMix64, by Steele, Lea and Flood (2014): what it adds, and each round's shift and factor.
INCREMENT, ROUNDS = 0x9E3779B97F4A7C15, ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


def normal(draw: Expr) -> Expr:
    """The standard normal number that has the draw's quantile. Its size is at most 8.2."""
    return Expr(NORMAL, (draw,))


def next_draw(draw: Expr) -> Expr:
    """Another draw, by hashing. That gives a loop fresh ones in each turn."""
    return Expr(NEXT_DRAW, (draw,))


def draws(first: int, count: int) -> Sequence[Expr]:
    return [Expr("input", argument=1, axis=axis) for axis in range(first, first + count)]


def is_noisy(graph: Sequence[Expr]) -> bool:
    return any(node.op == NORMAL for node in nodes_in_order(graph))


def normal_of_doubles(draws: np.ndarray) -> np.ndarray:
    return scipy.special.ndtri(draws + 0.5 + HALF_A_GRAIN)


def next_draw_of_doubles(draws: np.ndarray) -> np.ndarray:
    words = np.array(draws, float).view(np.uint64) + np.uint64(INCREMENT)
    for shift, factor in ROUNDS:
        words = (words ^ words >> np.uint64(shift)) * np.uint64(factor)
    return (words >> np.uint64(12)) * 2.0**-52 - 0.5
