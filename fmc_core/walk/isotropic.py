"""The paper's move on a stored orbit: shift z_0, carry the offset while it is tiny, then iterate."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from fmc_core.compiled.kernels import inlined
from fmc_core.compiled.native import dimension, exits_taken, fold, is_smooth, load, tangent
from fmc_core.compiled.points import Point, dot, flip_signs, store
from fmc_core.walk.faithful import is_faithful
from fmc_core.walk.orbit import is_outside, iterate, random_bits
from fmc_core.walk.products import LINEAR_ENDS, ROUNDING_ENDS, Products, Step, carry, find_time, ln_stretch
from fmc_core.walk.rules import accepts, learn_sigma, ln_weight, step_length_ratio
from fmc_core.walk.state import Box, Tuning, Walker

_LN_LONGEST = math.log(8)  # over the limit of σ


class Scratch(NamedTuple):
    trial: np.ndarray  # the proposed orbit, from its `first` row on
    row: np.ndarray
    products: Products


@inlined
def _direction(system: Any, box: Box, tuning: Tuning, row: np.ndarray, rng: Any) -> Point:
    if tuning.diagonal_steps:
        return flip_signs(load(system, box.diagonal, 0), random_bits(rng))
    for axis in range(dimension(system)):
        row[axis] = rng.standard_normal()
    gaussian = load(system, row, 0)
    return (1 / math.sqrt(dot(gaussian, gaussian))) * gaussian


@inlined
def _propose(
    system: Any, box: Box, orbit: np.ndarray, scratch: Scratch, step: Step, t: int, top: int, rng: Generator
) -> tuple[int, int]:
    """Returns t', which is 0 outside the box, and the first trial row."""
    first = find_time(system, box, scratch.products, orbit, t, step.ln_sigma, LINEAR_ENDS)
    point = fold(system, load(system, orbit, first) + carry(system, scratch.products, first, step))
    store(scratch.trial, first, point)
    if is_outside(system, first, point):
        return first, first
    return iterate(system, scratch.trial, first, point, top, rng), first


@inlined
def _ln_trial_stretch(system: Any, box: Box, scratch: Scratch, first: int, n: int) -> float:
    """Up to `first` the trial has the walker's products. It is seldom that n lies beyond."""
    if n <= first:
        return ln_stretch(system, box, scratch.products, scratch.trial, n)
    scratch.products.valid[0] = first
    stretch = ln_stretch(system, box, scratch.products, scratch.trial, n)
    scratch.products.valid[0] = first
    return stretch


@inlined
def _shift_early_rows(
    system: Any, box: Box, orbit: np.ndarray, scratch: Scratch, step: Step, first: int
) -> tuple[int, bool]:
    """Fills in the trial's rows before `first`, back to where the step is rounding.

    Returns that row, and whether any may have crossed a wall. Asking here is faster than a second pass.
    """
    earliest = find_time(system, box, scratch.products, orbit, first, step.ln_sigma, ROUNDING_ENDS)
    offset = carry(system, scratch.products, earliest, step)
    is_in_doubt = not is_smooth(system)
    for n in range(earliest, first):
        point = load(system, orbit, n)
        shifted = fold(system, point + offset)
        store(scratch.trial, n, shifted)
        is_in_doubt |= is_outside(system, n, shifted)
        offset = tangent(system, point, offset)
    return earliest, is_in_doubt


@inlined
def attempt(
    system: Any, box: Box, walker: Walker, tuning: Tuning, scratch: Scratch, rng: Any
) -> tuple[bool, int, int, int]:
    """Returns whether it is accepted, t', the first trial row, and the first that was iterated."""
    t, rung = walker.state[0].t, walker.state[0].rung
    stretch = ln_stretch(system, box, scratch.products, walker.orbit, t - tuning.lag)
    ln_sigma, draw = walker.ln_sigma[t] - stretch, rng.standard_exponential()
    if tuning.tail:
        step = Step(scratch.row, 1.0, ln_sigma + draw / tuning.tail)
    else:
        step = Step(scratch.row, draw, ln_sigma)
    store(step.direction, 0, _direction(system, box, tuning, scratch.row, rng))
    proposed, first = 0, 0
    # Round a periodic box, a very long step would be lost in rounding.
    if not (tuning.tail and step.ln_sigma > tuning.ln_sigma_limit + _LN_LONGEST):
        proposed, first = _propose(system, box, walker.orbit, scratch, step, t, tuning.top, rng)

    accepted = False
    if 1 <= proposed <= tuning.top:
        new_rung = exits_taken(system, load(system, scratch.trial, proposed))
        gain = ln_weight(walker, tuning, proposed, new_rung) - ln_weight(walker, tuning, t, rung)
        new_stretch = _ln_trial_stretch(system, box, scratch, first, proposed - tuning.lag)
        ln_shrink = ln_sigma - (walker.ln_sigma[proposed] - new_stretch)
        accepted = accepts(gain + step_length_ratio(ln_shrink, draw, tuning.tail), rng)
    low = first
    if accepted and first > 0:
        low, is_in_doubt = _shift_early_rows(system, box, walker.orbit, scratch, step, first)
        if is_in_doubt:
            accepted = is_faithful(system, box, walker.orbit, scratch.trial, scratch.row, low, first)
    if tuning.ln_f > 0:
        learn_sigma(walker, tuning, t, proposed)
        walker.stretching[t, 0] += 1
        walker.stretching[t, 1] += stretch
    return accepted, proposed, low, first
