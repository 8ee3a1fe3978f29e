"""Looks past the last orbit of the sample for a slower decay, by cloning survivors.

A saddle that holds a few of the starts takes such a population over in the end, if it decays more slowly. The
product of the shares that survive is an unbiased estimate of the survival, however alike the clones are. So
by Ville's inequality it exceeds what κ foretells by a factor of F in at most one run of F.
"""

import math

import numpy as np

from fmc_core.methods.escape_time.decay import has_trapped_orbits
from fmc_core.methods.escape_time.rate.orders import Orders
from fmc_core.methods.escape_time.rate.reading import Reading
from fmc_core.methods.escape_time.rate.records import SCOUTS, Clones, Order
from fmc_core.methods.escape_time.rate.scouting import nudged
from fmc_core.methods.escape_time.rate.thresholds import LN_TOO_MANY_CLONES
from fmc_core.statistics.lifetimes import LOG_ENDS, bin_of
from fmc_core.statistics.streams import Purpose, stream
from fmc_core.statistics.tails import EXPONENTIAL, Tail

_SHARE_OF_THE_STARTS = 1 / 4
_JITTER = 1e-8  # of the region
_GENERATIONS = (10, 48)  # of about one e-folding each: the least and the most
_AFFORDABLE = 5.0  # seconds
RECENT = 3  # generations
_GAINING = 0.3  # in ln of the survival over the recent ones, which is two errors; the run then looks further


def ln_excess(clones: Clones, tail: Tail) -> np.ndarray:
    """Of each generation's survivors over those that κ foretells, at the low end of its error."""
    with np.errstate(divide="ignore"):
        return np.log(np.array(clones.alive[1:]) / SCOUTS) + (tail.exponent - tail.error) * clones.generation


def next_generation(reading: Reading, orders: Orders) -> Order | None:
    """An attractor would take the population over too, so a system that has one gets no such check."""
    run, lifetimes, tail = reading.run, reading.lifetimes, reading.tail
    if not tail or tail.law != EXPONENTIAL or reading.shortfall > 1 or has_trapped_orbits(lifetimes, tail):
        return None
    tally = run.tally(run.steps, "clones")
    if not (clones := run.clones):
        seconds = _GENERATIONS[0] * SCOUTS / tail.exponent * run.system.seconds_a_step
        if seconds > max(run.main.seconds, _AFFORDABLE):  # a slow black box
            return None
        starts = math.ceil(_SHARE_OF_THE_STARTS * lifetimes.starts)
        begins = max(
            int(LOG_ENDS[np.flatnonzero(lifetimes.survival * starts >= min(SCOUTS, starts))[-1]]), tail.first
        )
        run.clones = Clones(begins, int(LOG_ENDS[bin_of(1 / tail.exponent)]))
        return orders.uniform(tally, starts, begins)
    assert clones.parents
    excess, (least, most) = ln_excess(clones, tail), _GENERATIONS
    is_gaining = len(excess) < most and excess[-RECENT:].sum() > _GAINING
    if not clones.alive[-1] or excess.sum() > LN_TOO_MANY_CLONES or not (len(excess) < least or is_gaining):
        return None
    rng = stream(run.settings, Purpose.SEARCH, len(clones.alive))
    parents = rng.permutation(clones.parents.states)
    states = np.resize(parents, (SCOUTS, parents.shape[1]))
    return orders.given(tally, nudged(run.system, states, _JITTER, rng), clones.generation)
